import {
  type Criteria,
  describeEntity,
  deserialize,
  Column,
  type EntityClass,
  everything,
  GlobalFilter,
  PrimaryKey,
  type Session,
  serialize,
  SessionError,
} from '../index.js';
import { canonicalJson } from './canonical.js';

export type Plain = Record<string, unknown>;

export function classOf(entity: object): EntityClass<Plain> {
  return entity.constructor as EntityClass<Plain>;
}

/** The paths of the columns that make up a class's key. */
export function keyPaths(entityClass: EntityClass): string[] {
  const { key, properties } = describeEntity(entityClass);
  return key.flatMap((name) => {
    const { target } = properties.find((property) => property.name === name)!;
    return target ? keyPaths(target).map((path) => `${name}.${path}`) : [name];
  });
}

export function valueAt(holder: unknown, path: string): unknown {
  return path
    .split('.')
    .reduce((value, step) => (value === null ? null : (value as Plain | undefined)?.[step]), holder);
}

/** What ties a row of ours to one of any table: the table's name, and its key's values as a JSON array. */
export function addressOf(entity: object): { ownerTable: string; ownerKey: string } {
  const paths = keyPaths(classOf(entity));
  const plain = serialize<Plain, string>(entity as Plain, { fields: paths, withHidden: true });
  const values = paths.map((path) => valueAt(plain, path));
  const { name, table } = describeEntity(classOf(entity));
  if (values.includes(undefined))
    throw new SessionError('NOT_FLUSHED', `This ${name} has no key yet. Flush first.`);
  return { ownerTable: table, ownerKey: canonicalJson(values) };
}

/** A key as `get` takes it, from an object of its properties. */
export function keyIn(entityClass: EntityClass, data: Plain): never {
  const { key, properties } = describeEntity(entityClass);
  const parts = key.map((name) => {
    const { target } = properties.find((property) => property.name === name)!;
    return [name, target ? keyIn(target, data[name] as Plain) : data[name]];
  });
  return (parts.length === 1 ? parts[0][1] : Object.fromEntries(parts)) as never;
}

/** The way back from `addressOf`. */
export function keyAt(entityClass: EntityClass<Plain>, ownerKey: string): never {
  const values = JSON.parse(ownerKey) as unknown[];
  const plain: Plain = {};
  keyPaths(entityClass).forEach((path, i) => {
    const steps = path.split('.');
    const holder = steps.slice(0, -1).reduce((outer, step) => (outer[step] ??= {}) as Plain, plain);
    holder[steps.at(-1)!] = values[i];
  });
  return keyIn(entityClass, deserialize(entityClass, plain));
}

export function propertyWithRole(entityClass: EntityClass, role: string): string | undefined {
  return describeEntity(entityClass).properties.find((property) => property.role === role)?.name;
}

/** A tenant as text. A UUID has two spellings. */
export function tenantText(tenant: unknown): string | null {
  const text = (tenant as string | number | undefined)?.toString() ?? null;
  return text !== null && /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text)
    ? text.toLowerCase()
    : text;
}

/** A row about a row of any table. It belongs to that row's tenant, or else to that of the session that made it. */
export class AboutRow {
  declare readonly ownerTable: string;
  declare readonly ownerKey: string;
  declare readonly tenant: string | null;
}
// Every column of these tables is named here, so that they are the same under any naming.
PrimaryKey('uuid', { name: 'id', generated: 'uuid7' })(AboutRow.prototype, 'id');
Column('text', { name: 'owner_table' })(AboutRow.prototype, 'ownerTable');
Column('text', { name: 'owner_key' })(AboutRow.prototype, 'ownerKey');
Column('text', { name: 'tenant', nullable: true })(AboutRow.prototype, 'tenant');
GlobalFilter('ownTenant', ({ tenant, crossTenant }): Criteria<AboutRow> =>
  crossTenant ? everything() : { tenant: tenantText(tenant) },
)(AboutRow);

export function about(session: Session, entity: object): Pick<AboutRow, keyof AboutRow> {
  const tenant = session.tenant === undefined ? propertyWithRole(classOf(entity), 'tenant') : undefined;
  return { ...addressOf(entity), tenant: tenantText(tenant ? (entity as Plain)[tenant] : session.tenant) };
}
