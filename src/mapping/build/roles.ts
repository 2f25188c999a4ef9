import { decodeWith } from '../codecs/codec.js';
import { timeFor } from '../context.js';
import type { Column, Field } from '../model.js';
import type { Role } from '../options.js';
import { storedKey } from '../tenants.js';
import type { Place } from './place.js';

type Stamper = NonNullable<Field['onCreate']>;

/** How a column with a role gets its values. */
export function stampersFor(role: Role, column: Column): { onCreate?: Stamper; onUpdate?: Stamper } {
  const time: Stamper = (_, context) => timeFor(column, context);
  const key =
    (what: 'tenant' | 'actor', absent?: null): Stamper =>
    (_, context) =>
      context[what] === undefined ? absent : decodeWith(column.codec, storedKey(what, column, context[what]));
  return {
    tenant: { onCreate: key('tenant') },
    deletedAt: {},
    createdAt: { onCreate: time },
    updatedAt: { onCreate: time, onUpdate: time },
    createdBy: { onCreate: key('actor') },
    updatedBy: { onCreate: key('actor'), onUpdate: key('actor', column.nullable ? null : undefined) },
  }[role];
}

export function checkRole(place: Place, { role, column, lazy }: Field): void {
  if (role === undefined) return;
  const report = (need: string): void => place.report(`role: '${role}' needs a column that is ${need}.`);
  if (role.endsWith('At') && !column.type.name.startsWith('timestamp')) report('a timestamp');
  if (role === 'deletedAt' && !column.nullable) report('nullable');
  if (role === 'tenant' && column.nullable) report('not nullable');
  if (column.type.range) report('no range');
  if (lazy || column.type.array) report('neither lazy nor an array');
}
