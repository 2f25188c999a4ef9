import { describeValue, MappingError } from '../errors.js';
import { sql } from '../sql/fragment.js';
import { declarationsOn, lineage } from './declarations.js';
import { Column, PrimaryKey } from './decorators.js';
import type { FieldDecorator } from './field-decorator.js';
import type { Generated } from './markers.js';

type Part = (abstract new () => object) | false | null | undefined;
type InstanceOf<P> = [P] extends [abstract new () => infer T]
  ? T
  : [P] extends [false | null | undefined]
    ? unknown
    : Partial<InstanceType<Extract<P, abstract new () => object>>>;
type Mixed<Parts> = Parts extends readonly [infer First, ...infer Rest]
  ? InstanceOf<First> & Mixed<Rest>
  : object;

/**
 * A base class with the fields, methods and decorators of several. A part that is `false` is left out.
 *
 * @example
 * ```ts
 * @Entity('order')
 * class Order extends mixin(UuidId, Timestamps, isHosted && TenantScoped) {}
 * ```
 */
export function mixin<const Parts extends readonly Part[]>(...parts: Parts): new () => Mixed<Parts> {
  const classes = parts.filter(Boolean) as (new () => object)[];
  for (const part of classes) {
    if (typeof part !== 'function')
      throw new MappingError([`mixin() takes classes, not ${describeValue(part)}.`]);
  }
  class Mixture {
    constructor() {
      for (const part of classes) Object.assign(this, new part());
    }
  }
  for (const { prototype } of classes.flatMap(lineage)) {
    const { constructor: _, ...descriptors } = Object.getOwnPropertyDescriptors(prototype as object);
    Object.defineProperties(Mixture.prototype, descriptors);
  }
  declarationsOn(Mixture).mixins.push(...classes);
  return Mixture as new () => Mixed<Parts>;
}

function classWith<T>(fields: Record<string, FieldDecorator>): new () => T {
  class Fields {}
  for (const [property, decorate] of Object.entries(fields)) decorate(Fields.prototype, property);
  return Fields as new () => T;
}

interface KeyValues {
  uuid: string;
  text: string;
  integer: number;
  bigint: bigint;
}

function uuidId(options: { databaseDefault?: boolean }): new () => { id: string } {
  return classWith({ id: PrimaryKey('uuid', { generated: 'uuid7', ...options }) });
}

/**
 * Adds the key `id`: a UUID of version 7, made at `create`. `withDatabaseDefault` also gives the column a
 * default, for rows that plain SQL inserts.
 *
 * @example
 * ```ts
 * class Order extends mixin(UuidId) {}
 * class Invoice extends mixin(UuidId.withDatabaseDefault) {}
 * ```
 */
export const UuidId = Object.assign(uuidId({}), { withDatabaseDefault: uuidId({ databaseDefault: true }) });

/**
 * Adds the key `id`: an integer that the database numbers. It is `undefined` until the flush.
 *
 * @example
 * ```ts
 * class Order extends mixin(IntId) {}
 * ```
 */
export const IntId = classWith<{ id: number }>({ id: PrimaryKey('integer', { generated: 'identity' }) });

/**
 * Adds `createdAt` and `updatedAt`, which Sluice sets by the application's clock.
 *
 * @example
 * ```ts
 * class Order extends mixin(UuidId, Timestamps) {}
 * ```
 */
export const Timestamps = classWith<{ createdAt: Generated<Date>; updatedAt: Generated<Date> }>({
  createdAt: Column('timestamptz', { role: 'createdAt', default: sql`current_timestamp` }),
  updatedAt: Column('timestamptz', { role: 'updatedAt', default: sql`current_timestamp` }),
});

/**
 * Adds `deletedAt`, which `remove` sets in place of deleting the row. Queries then skip the row, unless they
 * are `withDeleted()`.
 *
 * @example
 * ```ts
 * class Order extends mixin(UuidId, SoftDeletes) {}
 * ```
 */
export const SoftDeletes = classWith<{ deletedAt: Date | null }>({
  deletedAt: Column('timestamptz', { role: 'deletedAt', nullable: true }),
});

function audited<K extends keyof KeyValues>(
  type: K,
): new () => { createdById: KeyValues[K] | null; updatedById: KeyValues[K] | null } {
  return classWith({
    createdById: Column(type, { role: 'createdBy', nullable: true }),
    updatedById: Column(type, { role: 'updatedBy', nullable: true }),
  });
}

function tenantScoped<K extends keyof KeyValues>(type: K): new () => { tenantId: Generated<KeyValues[K]> } {
  return classWith({ tenantId: Column(type, { role: 'tenant', index: true }) });
}

/**
 * Adds `createdById` and `updatedById`, from the session's `actor`. They are UUIDs, unless `by` names another
 * type.
 *
 * @example
 * ```ts
 * class Order extends mixin(UuidId, Audited) {}
 * class Invoice extends mixin(UuidId, Audited.by('integer')) {}
 * ```
 */
export const Audited = Object.assign(audited('uuid'), { by: audited });

/**
 * Adds `tenantId`, from the session's `tenant`, and confines a session to its tenant's rows. It is a UUID,
 * unless `by` names another type.
 *
 * @example
 * ```ts
 * class Project extends mixin(UuidId, TenantScoped) {}
 * class Ticket extends mixin(UuidId, TenantScoped.by('text')) {}
 * ```
 */
export const TenantScoped: ReturnType<typeof tenantScoped<'uuid'>> & { by: typeof tenantScoped } =
  Object.assign(tenantScoped('uuid'), { by: tenantScoped });
