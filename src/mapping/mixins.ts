import { describeValue, MappingError } from '../errors.js';
import { sql } from '../sql/fragment.js';
import { declarationsOn, lineage } from './declarations.js';
import { Column, type FieldDecorator, PrimaryKey } from './decorators.js';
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
 * class Order extends mixin(UuidId, Timestamps, isHosted && TenantScoped) {}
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

/** `id`: a UUID of version 7, made at `create`. */
export const UuidId = classWith<{ id: string }>({ id: PrimaryKey('uuid', { generated: 'uuid7' }) });

/** `id`: an integer that the database numbers. */
export const IntId = classWith<{ id: number }>({ id: PrimaryKey('integer', { generated: 'identity' }) });

/** `createdAt` and `updatedAt`. */
export const Timestamps = classWith<{ createdAt: Generated<Date>; updatedAt: Generated<Date> }>({
  createdAt: Column('timestamptz', { role: 'createdAt', default: sql`current_timestamp` }),
  updatedAt: Column('timestamptz', { role: 'updatedAt', default: sql`current_timestamp` }),
});

/** `deletedAt`, which `remove` sets in place of deleting the row. */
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

/** `createdById` and `updatedById`, from the session's `actor`. They are UUIDs; for another type, use `Audited.by('integer')`. */
export const Audited = Object.assign(audited('uuid'), { by: audited });

/** `tenantId`, from the session's `tenant`, to which all else is confined. It is a UUID, or as in `TenantScoped.by('text')`. */
export const TenantScoped: ReturnType<typeof tenantScoped<'uuid'>> & { by: typeof tenantScoped } =
  Object.assign(tenantScoped('uuid'), { by: tenantScoped });
