import { CriteriaError, describeValue } from '../../errors.js';
import { flatten } from '../../mapping/embedded.js';
import type { EntityType } from '../../mapping/model.js';
import type { EntityClass } from '../../mapping/options.js';
import { refuseViewWrite } from '../../mapping/views.js';
import type { Properties } from '../../tracking/state.js';
import type { Tracker } from '../../tracking/tracker.js';
import type { QueuedUpsert } from '../../tracking/upsert.js';
import { byGivenProperties, encodePlainRow, isKey } from '../../writes/plain-rows.js';
import { RowEncoder } from '../../writes/row-encoder.js';
import { entityWithKey } from './references.js';
import type { UpsertOptions } from '../types.js';
import { checkData } from './assign.js';
import { propertiesNeeded } from './conflict-keys.js';
import { ConflictPolicy } from './conflict-policy.js';

const NEEDS_CONFLICT_KEY =
  'is what the upsert finds its row by; give it a value, or name another key with { on }';

let nextPosition = 0;

/** Checks and encodes rows to upsert. If any is bad, it throws and none is to be queued. */
export function prepareUpserts(
  tracker: Tracker,
  type: EntityType,
  entityClass: EntityClass,
  rows: Iterable<unknown>,
  options: UpsertOptions<Properties>,
): QueuedUpsert[] {
  refuseViewWrite(type, 'upserted');
  if (typeof rows !== 'object' || rows?.[Symbol.iterator] === undefined)
    throw new CriteriaError(
      `upsertMany() takes a list of rows, not ${describeValue(rows)}. For one row, use upsert().`,
    );
  const encoder = new RowEncoder(tracker.context);
  const policy = new ConflictPolicy(type, encoder.context, options);
  const needed = propertiesNeeded(type, policy.on);
  const computed = needed.find((property) =>
    type.fields.some((field) => field.property === property && field.column.computed),
  );
  if (computed !== undefined)
    throw new CriteriaError(
      `${type.name}.${computed} is computed by the database, so an upsert cannot find its row by it. Use another unique key, or find the row and then create or update it.`,
    );
  const upserts: QueuedUpsert[] = [];
  const ruleOf = byGivenProperties((given) => policy.ruleFor(given));
  for (const data of rows) {
    checkData(type, data);
    const whole = flatten(type, data, 'null');
    const rule = ruleOf(whole);
    for (const property of needed) {
      const isMissing = whole[property] === undefined || (whole[property] === null && !policy.on.indexed);
      if (isMissing && property !== type.tenant?.property) encoder.report(type, property, NEEDS_CONFLICT_KEY);
    }
    const { values, parents } = encodePlainRow(encoder, type, entityClass, data);
    for (let i = 0; i < parents.length; i++) {
      const { target } = type.toOnes[i];
      if (isKey(target, parents[i])) parents[i] = entityWithKey(tracker, target, parents[i]);
    }
    for (const { column, value } of policy.on.where) {
      if ((values[column.index] ?? null) === value) continue;
      const message = `must meet the where of the unique key ${policy.on.name} to upsert on it`;
      encoder.report(type, column.members[0].property, message);
    }
    const position = nextPosition++;
    upserts.push({ kind: 'upsert', type, rule, position, values, parents, result: undefined });
  }
  encoder.throwProblems();
  return upserts;
}
