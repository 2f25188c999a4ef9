// The entities that one session has handed out, held against the rows.
import { Mismatch, requireEqual, show, sorted } from './mismatch.js';
import { isHidden } from './rehearsal.js';
import type { Contents, Row } from './stage.js';
import type { Table } from './tables.js';

export interface Instance {
  readonly table: Table;
  readonly marker: number;
  readonly entity: any;
  /** Its row's key when it was last seen, for the day that the row is gone. */
  key?: string | number;
  /** What it showed of columns that then changed behind the session's back. It may go on showing that. */
  readonly outdated: Map<string, unknown>;
  /** A direct insert does not join loaded collections. */
  mayLackChildren?: boolean;
}

const VALUES = ['marker', 'label', 'note', 'stamp'] as const;

/** A property that is not loaded throws when it is read, but is left out of a copy. */
export const loaded = (entity: object): Record<string, any> => ({ ...entity });
export const nameOf = ({ table, marker }: Pick<Instance, 'table' | 'marker'>) => `${table.name}${marker}`;

/** Keys that differ in this are different on every database. */
export const folded = (key: unknown) => `${key as string}`.trim().toLowerCase().replace('é', 'e');

export class Instances {
  private readonly byMarker = new Map<number, Instance>();
  private readonly byEntity = new Map<object, Instance>();

  of(marker: number) {
    return this.byMarker.get(marker);
  }

  all(table?: Table) {
    return [...this.byMarker.values()].filter((instance) => !table || instance.table === table);
  }

  markerOf(entity: object): number {
    return this.byEntity.get(entity)?.marker ?? loaded(entity).marker;
  }

  /** Notes that `entity` stands for a row, as no other may. */
  bind(table: Table, marker: number, entity: object, source: string) {
    const [known, other] = [this.byMarker.get(marker), this.byEntity.get(entity)];
    const name = nameOf({ table, marker });
    if (other && other !== known)
      throw new Mismatch('the entity of another row', `${source} is ${nameOf(other)}, and should be ${name}`);
    if (known && known.entity !== entity)
      throw new Mismatch(
        'two instances of a row',
        `${source} is not the ${name} that the session already had`,
      );
    const instance = known ?? { table, marker, entity, outdated: new Map() };
    this.byMarker.set(marker, instance);
    this.byEntity.set(entity, instance);
    return instance;
  }

  forget(marker: number) {
    this.byEntity.delete(this.byMarker.get(marker)?.entity);
    this.byMarker.delete(marker);
  }

  /** Takes note of changes to rows. The session must know of those to `written`, and cannot know of the others. */
  noteChanges(before: Contents, after: Contents, written: ReadonlySet<number>) {
    // A row that replaces another takes over its children.
    for (const { marker, parent } of after.rows.values()) {
      const heir = parent !== before.rows.get(marker)?.parent && !written.has(marker) && this.of(parent!);
      if (heir) heir.mayLackChildren = true;
    }
    for (const { marker, outdated } of this.all()) {
      const [old, now] = [before.rows.get(marker), after.rows.get(marker)];
      if (!old || !now) continue;
      for (const column of [...VALUES, 'parent'] as const) {
        if (old[column] === now[column]) continue;
        if (written.has(marker)) outdated.delete(column);
        else if (!outdated.has(column)) outdated.set(column, old[column]);
      }
    }
  }

  /** Checks all that can be reached, but for the rows with writes still `pending`. */
  check(contents: Contents, pending: ReadonlySet<number>) {
    // The loop also meets what it binds.
    for (const instance of this.byMarker.values()) {
      const row = contents.rows.get(instance.marker);
      if (!row) continue;
      instance.key = row.key;
      const shown = loaded(instance.entity);
      if (!pending.has(row.marker)) this.checkValues(instance, shown, row);
      if (!shown.children) continue;
      for (const child of shown.children)
        if (contents.rows.has(this.markerOf(child)))
          this.bind(instance.table.child!, this.markerOf(child), child, `a child of ${nameOf(instance)}`);
      if (pending.size === 0) this.checkChildren(instance, shown.children, contents);
    }
  }

  private checkValues(instance: Instance, shown: Record<string, any>, row: Row) {
    const { table, outdated } = instance;
    const name = nameOf(instance);
    const key = shown[table.key];
    // A reference has only its key, spelt as in the foreign key that led to it.
    if (shown.marker === undefined)
      return requireEqual('a wrong key', `the key of the reference ${name}`, folded(key), folded(row.key));
    const isPadded = table.has('padded') && table.dialect !== 'sqlite';
    requireEqual('a wrong key', `${name}.${table.key}`, isPadded ? key?.trimEnd() : key, row.key);
    for (const column of VALUES)
      if (!outdated.has(column) || outdated.get(column) !== shown[column])
        requireEqual('a wrong value', `${name}.${column}`, shown[column], row[column]);
    if (!table.parent || outdated.has('parent')) return;
    const parent = shown[table.parent.name];
    if (!parent) throw new Mismatch('a missing parent', `${name}.${table.parent.name} is ${show(parent)}`);
    this.bind(table.parent, row.parent!, parent, `${name}.${table.parent.name}`);
  }

  private checkChildren(instance: Instance, children: object[], { rows }: Contents) {
    // The session may keep a child that it has itself hidden.
    const isVisible = (row: Row | undefined) => row && !isHidden(instance.table.child!, row);
    const members = children
      .map((child) => this.markerOf(child))
      .filter((marker) => isVisible(rows.get(marker)));
    const expected = [...rows.values()]
      .filter((row) => row.parent === instance.marker && isVisible(row))
      .map(({ marker }) => marker)
      .filter((marker) => !instance.mayLackChildren || members.includes(marker));
    requireEqual('wrong children', `${nameOf(instance)}.children`, sorted(members), expected);
  }

  /** All that a user can see of the entities. */
  picture() {
    const named = (value) => (typeof value === 'object' && value ? `#${this.markerOf(value)}` : value);
    return this.all().map(({ entity }) =>
      Object.entries(loaded(entity))
        // A flush may read the children that it has to remove.
        .filter(([property]) => property !== 'children')
        .map(([property, value]) => `${property}: ${named(value)}`)
        .join(', '),
    );
  }
}
