import type { QualifiedName } from './types.js';

/** A function, procedure, view or trigger that the app declares, or an index of a declared materialized view. */
export interface DeclaredObject {
  readonly kind: 'function' | 'procedure' | 'view' | 'materialized view' | 'trigger' | 'index';
  readonly name: QualifiedName;
  /** What a trigger or an index is on. */
  readonly table: QualifiedName | undefined;
  /** The statement that makes it. */
  readonly text: string;
  /** Tells it from all that may exist beside it, such as overloads. */
  readonly identity: string;
  /** In lower case, the names that may have to exist before it is made. */
  readonly mentions: ReadonlySet<string>;
  /** Whether it has a `*`, so that the same text means something else once a table has other columns. */
  readonly selectsAll: boolean;
}

/** A stored object's reliance on a table, on a column or key of one, or on an enum. */
export interface Use {
  readonly of: QualifiedName;
  readonly part:
    /** `updates` is for a trigger that they fire, and that a step cannot suspend. */
    | { readonly kind: 'table' | 'rowType' | 'enum' | 'updates' }
    | { readonly kind: 'column' | 'key'; readonly name: string };
  /**
   * A `tracked` use follows a rename, and keeps the type from changing. A `rewritten` one only follows a rename.
   * Of a use in `text` the database knows nothing.
   */
  readonly binding: 'tracked' | 'rewritten' | 'text';
  /** Whether the object is dropped with the table. */
  readonly isOwner?: boolean;
  /** The id of the trigger without which there would be no such use. */
  readonly via?: string;
}

/** Something in the database that is no table, and may depend on tables and on others of its sort. */
export interface StoredObject {
  readonly id: string;
  readonly kind: string;
  readonly name: string;
  /** As messages name it: `trigger stamp on post`. */
  readonly label: string;
  readonly uses: readonly Use[];
  /** The ids of the objects that it cannot be without. */
  readonly needs: readonly string[];
  /** Unset if it cannot be made again. `create` brings back all of it: owner, grants, comments and state. */
  readonly statements: { readonly create: readonly string[]; readonly drop: readonly string[] } | undefined;
}

/** A stored generated column. */
export interface ComputedColumn {
  /** As messages name it: `post.slug`. */
  readonly label: string;
  readonly name: string;
  /** Each name under which entities may know its table. */
  readonly tables: readonly QualifiedName[];
}

/** How a declared object stands to the database. */
export interface ObjectComparison {
  readonly stored: StoredObject | undefined;
  readonly isSame: boolean;
  /** Makes it as declared, with what the stored one has beside its definition. */
  readonly create: readonly string[];
  readonly drop: readonly string[];
  /** For a function that has changed: the columns that would go on holding what it used to return. */
  readonly outdates?: readonly ComputedColumn[] | undefined;
  /** Set if it can take the stored one's place without disturbing what depends on that. */
  readonly replace?:
    | { readonly sql: readonly string[]; readonly undo: readonly string[]; readonly locks?: boolean }
    | undefined;
}

/** The objects of one database, as they were read. */
export interface ObjectCatalogue {
  readonly objects: readonly StoredObject[];
  compare(declared: DeclaredObject): Promise<ObjectComparison>;
}

export interface ListedView {
  /** It has no schema if none is needed to reach it. */
  readonly name: QualifiedName;
  readonly materialized: boolean;
}

export interface ListedTrigger {
  readonly name: string;
  readonly table: QualifiedName;
  readonly timing: 'before' | 'after' | 'instead of';
  readonly events: readonly ('insert' | 'update' | 'delete' | 'truncate')[];
  readonly forEachRow: boolean;
  readonly isEnabled: boolean;
  /** Its statements, or those of its function. */
  readonly body: string;
  /** The name of its function and what that is passed, where triggers call one. */
  readonly call?: { readonly name: string; readonly arguments: readonly string[] };
}

export function isRoutine({ kind }: { readonly kind: string }): boolean {
  return kind === 'function' || kind === 'procedure';
}

export function isView({ kind }: { readonly kind: string }): boolean {
  return kind === 'view' || kind === 'materialized view';
}
