import { invalidOptions } from '../../errors.js';
import { DATABASES } from './databases.js';
import type { Edit, Manifest, Plan, Project } from './template.js';

const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;
const envFileOf = (plan: Plan): string => plan.envFile ?? '.env';

function dependenciesOf({ database }: Project, { manifest }: Plan, source: string): Record<string, string> {
  const all = { ...manifest.dependencies, ...DATABASES[database].dependencies, 'sluice-orm': source };
  return Object.fromEntries(Object.entries(all).sort(([a], [b]) => (a < b ? -1 : 1)));
}

function ignoredIn({ database }: Project, plan: Plan): string[] {
  return ['node_modules', ...(plan.ignored ?? []), ...DATABASES[database].ignored, envFileOf(plan)];
}

/** Every file of the project, by its path. `source` is where npm finds Sluice. */
export function filesOf(project: Project, plan: Plan, source: string): Record<string, string> {
  const dependencies = dependenciesOf(project, plan, source);
  return {
    'package.json': json({
      name: project.name,
      private: true,
      ...plan.manifest,
      dependencies,
      // Its install script fetches or builds the native part.
      ...('better-sqlite3' in dependencies && {
        allowScripts: { ...(plan.manifest.allowScripts as object), 'better-sqlite3': true },
      }),
    }),
    'tsconfig.json': json(plan.tsconfig),
    [envFileOf(plan)]: `# ${DATABASES[project.database].hint}\nDATABASE_URL=${project.url}\n`,
    '.gitignore': `${ignoredIn(project, plan).join('\n')}\n`,
    ...plan.files,
  };
}

/** The project's own package.json, which is empty for a new project. */
export function manifestOf(project: Project): Manifest {
  const text = project.read('package.json') ?? '{}';
  try {
    return Object(JSON.parse(text.trim())) as Manifest;
  } catch {
    throw invalidOptions('package.json is not valid JSON, so nothing was written. Mend it first.');
  }
}

/** As one word for a shell, where `^` and `>` are special. */
function packageArgument([name, range]: [string, string]): string {
  if (range.startsWith('>=')) return name;
  const word = `${name}@${range.replace(/^\^(0\.\d+|\d+)\..*/, '$1')}`;
  return /^[\w@/:.-]+$/.test(word) ? word : `"${word}"`;
}

/** The commands that give the project the packages that it lacks. */
export function installsFor(project: Project, plan: Plan, source: string): string[] {
  if (project.isNew) return ['npm install'];
  const own = manifestOf(project);
  const present = { ...own.dependencies, ...own.devDependencies };
  const install = (command: string, packages: Readonly<Record<string, string>> = {}): string[] => {
    const missing = Object.entries(packages).filter(([name]) => !(name in present));
    return missing.length > 0 ? [[command, ...missing.map(packageArgument)].join(' ')] : [];
  };
  const { type, devDependencies } = plan.manifest;
  const dependencies = dependenciesOf(project, plan, source);
  return [
    ...(type === 'module' && own.type !== type ? ['npm pkg set type=module'] : []),
    ...('better-sqlite3' in dependencies && !('better-sqlite3' in present)
      ? ['npm pkg set allowScripts.better-sqlite3=true --json']
      : []),
    ...install('npm install', dependencies),
    ...install('npm install --save-dev', devDependencies),
  ];
}

function compilerEdit(project: Project, { tsconfig, requiredOptions }: Plan): Edit {
  // It may have comments and trailing commas, so it is searched as text.
  const text = project
    .read('tsconfig.json')
    ?.replace(/("(?:\\.|[^"\\])*")|\/\/.*|\/\*[^]*?\*\/|\s/g, '$1')
    .toLowerCase();
  const lines = requiredOptions
    .map((name) => `"${name}": ${JSON.stringify(tsconfig.compilerOptions[name])}`)
    .filter((line) => text?.includes(line.replace(' ', '').toLowerCase()) === false)
    .map((line) => `${line},`);
  return { file: 'tsconfig.json', action: 'set these "compilerOptions"', lines };
}

function environmentEdit(project: Project, plan: Plan): Edit {
  const [file, line] = [envFileOf(plan), `DATABASE_URL=${project.url}`];
  const text = project.read(file);
  if (text !== undefined && !/^\s*(?:export\s+)?DATABASE_URL\s*=/m.test(text))
    return { file, action: 'add the URL of your database', lines: [line] };
  const isKnown = text === undefined && !DATABASES[project.database].isServer;
  return { file, action: 'check that DATABASE_URL names your database, as in', lines: isKnown ? [] : [line] };
}

function ignoreEdit(project: Project, plan: Plan): Edit {
  const bare = (pattern: string): string => pattern.trim().replace(/^\/|\/$/g, '');
  const patterns = project.read('.gitignore')?.split('\n').map(bare);
  const covers = (pattern: string, path: string): boolean =>
    pattern === path || (pattern.endsWith('*') && path.startsWith(pattern.slice(0, -1)));
  const lines = ignoredIn(project, plan).filter(
    (path) => patterns?.some((pattern) => covers(pattern, bare(path))) === false,
  );
  return { file: '.gitignore', action: 'add', lines };
}

/** What the project's own files lack. It reads them, so it comes before anything is written. */
export function editsFor(project: Project, plan: Plan): Edit[] {
  return [
    compilerEdit(project, plan),
    environmentEdit(project, plan),
    ignoreEdit(project, plan),
    ...(plan.edits ?? []),
  ].filter(({ lines }) => lines.length > 0);
}
