// The tables that every generated schema has: a team has tickets, and a ticket has replies.

export type Dialect = 'postgres' | 'sqlite' | 'mariadb';
export type TableName = 'team' | 'ticket' | 'reply';
export type Operation = 'insert' | 'update' | 'delete';

/** A feature, as one table has it. */
export interface Trait {
  readonly feature: string;
  readonly table: TableName;
}

export interface Table {
  readonly dialect: Dialect;
  /** What the entity maps, which may be a view. */
  readonly name: TableName;
  /** What holds the rows. */
  readonly base: string;
  readonly entity: string;
  readonly key: 'code' | 'id';
  /** Whether `label` is a unique key. */
  readonly hasUniqueLabel: boolean;
  /** The parent's name is that of the relation too. */
  parent?: Table;
  child?: Table;
  has(...features: string[]): boolean;
}

export const TABLE_NAMES: TableName[] = ['team', 'ticket', 'reply'];
/** Keys that are given, or that a trigger makes up, lie below this. */
export const FIRST_GENERATED_ID = 1000;

export function tablesOf(dialect: Dialect, traits: readonly Trait[]): Table[] {
  const [team, ticket, reply] = TABLE_NAMES.map((name): Table => {
    const has = (...features: string[]) =>
      traits.some(({ feature, table }) => table === name && features.includes(feature));
    return {
      dialect,
      name,
      base: has('view', 'trigger-view') ? `${name}_base` : name,
      entity: name[0].toUpperCase() + name.slice(1),
      key: name === 'team' ? 'code' : 'id',
      hasUniqueLabel: name === 'ticket' && !has('partitions'),
      has,
    };
  });
  [team.child, ticket.parent] = [ticket, team];
  // Neither inheritance nor MariaDB's partitions go with a foreign key.
  const standsAlone = reply.has('inheritance') || (dialect === 'mariadb' && reply.has('partitions'));
  if (!standsAlone) [ticket.child, reply.parent] = [reply, ticket];
  return [team, ticket, reply];
}

export const parentColumn = ({ parent }: Table) => `${parent!.name}_${parent!.key}`;

/** The mapped columns, the key first. No trigger touches `marker`, which tells a row for life. */
export const columnsOf = (table: Table) => [
  table.key,
  ...(table.parent ? [parentColumn(table)] : []),
  'marker',
  'label',
  'note',
  'stamp',
];

/** Whether the database deletes the children of a row. If not, the mapping has `cascadeRemove`. */
export const cascades = (table: Table): boolean =>
  table.has('cascade') || (table.parent !== undefined && cascades(table.parent));

export const literal = (value: string | number) => (typeof value === 'number' ? `${value}` : `'${value}'`);
