import type { DatabaseName } from './databases.js';

/** The folder that `sluice init` runs in, and the database that was chosen for it. */
export interface Project {
  readonly name: string;
  readonly database: DatabaseName;
  readonly url: string;
  /** It has no package.json. Otherwise Sluice is added to what is there. */
  readonly isNew: boolean;
  readonly has: (path: string) => boolean;
  readonly read: (path: string) => string | undefined;
}

/** A change that is left to the user, printed as "In <file>, <action>:" above its lines. */
export interface Edit {
  readonly file: string;
  readonly action: string;
  readonly lines: readonly string[];
}

export interface Manifest {
  readonly type?: 'module' | 'commonjs';
  readonly scripts?: Readonly<Record<string, string>>;
  readonly dependencies?: Readonly<Record<string, string>>;
  readonly devDependencies?: Readonly<Record<string, string>>;
  readonly [field: string]: unknown;
}

/** What a project needs. Files that it lacks are written, and what its own files lack is printed as steps. */
export interface Plan {
  /** Without the name, Sluice and the driver. An existing project is told to set the `type` and install the packages. */
  readonly manifest: Manifest;
  readonly tsconfig: {
    readonly compilerOptions: Readonly<Record<string, unknown>>;
    readonly [field: string]: unknown;
  };
  /** Those of the compiler's options that an existing tsconfig.json must have too. */
  readonly requiredOptions: readonly string[];
  /** Where DATABASE_URL goes; by default `.env`. */
  readonly envFile?: string;
  /** For .gitignore, beside node_modules, the env file and the database's files. */
  readonly ignored?: readonly string[];
  /** By path. If one of the TypeScript files exists, nothing is written. */
  readonly files: Readonly<Record<string, string>>;
  readonly edits?: readonly Edit[];
  /** To run after the installs. */
  readonly commands: readonly string[];
}

export type Template = (project: Project) => Plan;
