import type { AlterTable, OnlineSpelling, OnlineStep, StagedChange } from '../../../sql/online.js';
import type { QualifiedName } from '../../../sql/types.js';
import { doBlock } from '../clauses.js';
import { spellSchema } from '../schema-statements.js';
import { identifier, literal, qualified } from '../spelling.js';
import { type Addition, additionIn, besideTable } from './patterns.js';

export function buildIndex(
  table: string,
  name: string,
  { isUnique, body }: Addition['index'] & {},
): OnlineStep {
  return {
    mode: 'no-transaction',
    statements: [`create ${isUnique ? 'unique ' : ''}index concurrently ${name} on ${table} ${body}`],
  };
}

export function validate(table: string, name: string): OnlineStep {
  return { statements: [`alter table ${table} validate constraint ${name}`] };
}

export function dropConcurrently(index: string): OnlineStep {
  return { mode: 'no-transaction', statements: [`drop index concurrently if exists ${index}`] };
}

/** An exclusion constraint cannot take over an index, and nor can a key with a period, which is one. */
export function canAdd(statement: AlterTable): boolean {
  const { clause = '' } = additionIn(spellSchema(statement)[0]) ?? {};
  return !/^exclude\b|^(?:unique|primary).*" without overlaps\)/.test(clause);
}

export const addConstraint: OnlineSpelling['addConstraint'] = (statement, { workingName, isPartitioned }) => {
  const [first, ...rest] = spellSchema(statement);
  const { table, name, clause = '', index, using } = additionIn(first)!;
  const asItIs = { prepare: [], apply: { statements: [first, ...rest] }, finish: [] };
  if (/\snot (?:valid|enforced)$/i.test(clause)) return asItIs;
  // A partitioned table has no concurrent index, and before PostgreSQL 18 no foreign key that is not valid.
  if (isPartitioned && !/^check\b/i.test(clause))
    return { ...asItIs, apply: { ...asItIs.apply, mode: 'by-partition' } };
  if (!index)
    return {
      prepare: [],
      apply: { statements: [`${first} not valid`, ...rest] },
      finish: [validate(table, name)],
    };
  const built = workingName === undefined ? name : identifier(workingName);
  const naming = using
    ? [`alter table ${table} add constraint ${name} ${using(built)}`]
    : built === name
      ? []
      : [`alter index ${besideTable(table, built)} rename to ${name}`];
  return {
    prepare: [buildIndex(table, built, index)],
    apply: { statements: [...naming, ...rest] },
    finish: [],
  };
};

export function dropIndex({ schema }: QualifiedName, name: string, workingName = name): StagedChange {
  const rename = `alter index ${qualified({ schema, name })} rename to ${identifier(workingName)}`;
  return {
    prepare: [],
    apply: { statements: workingName === name ? [] : [rename] },
    finish: [dropConcurrently(qualified({ schema, name: workingName }))],
  };
}

/** SET NOT NULL reads no rows if a valid check has proved it. */
export function requireColumn(statement: AlterTable, checkName: string): StagedChange {
  const { to } = statement.change as AlterTable['change'] & { kind: 'alterColumn' };
  const [table, check] = [qualified(statement.after.table), identifier(checkName)];
  // A value of a composite type IS NULL if its fields are.
  const [isNull, isSet] = (
    to.type.databaseType === undefined
      ? ['null', 'not null']
      : ['not distinct from null', 'distinct from null']
  ).map((test) => `${identifier(to.name)} is ${test}`);
  // The check would fail every update of such a row, and stay when its validation has failed.
  const guard = `begin\n  if exists (select from ${table} where ${isNull}) then\n    raise not_null_violation using table = ${literal(statement.after.table.name)}, column = ${literal(to.name)};\n  end if;\nend`;
  return {
    prepare: [
      { statements: [doBlock(guard)] },
      { statements: [`alter table ${table} add constraint ${check} check (${isSet}) not valid`] },
      validate(table, check),
    ],
    apply: { statements: [...spellSchema(statement), `alter table ${table} drop constraint ${check}`] },
    finish: [],
  };
}
