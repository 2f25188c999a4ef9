import { QueryError } from '../../../errors.js';
import type { ColumnDefinition } from '../../../sql/definitions.js';
import type { AlterTable, Ask, ColumnObstacle, StagedChange } from '../../../sql/online.js';
import type { Expression } from '../../../sql/tree.js';
import type { SqlType } from '../../../sql/types.js';
import { spellSchema, textOf } from '../schema-statements.js';
import { declaredType, identifier, literal, qualified } from '../spelling.js';
import { QUALIFIED, relation } from './patterns.js';
import { validate } from './statements.js';

/** A literal, perhaps cast to a type that is not there yet. */
const CONSTANT = new RegExp(String.raw`^'(?:[^']|'')*'(?:::${QUALIFIED}(?:\[\])?)?$`, 'u');

/** The planner tests a condition on each row only if it is volatile. It runs nothing that is. */
async function isVolatile(expression: Expression, ask: Ask): Promise<boolean> {
  const text = textOf(expression);
  if (expression.kind === 'value' || CONSTANT.test(text)) return false;
  try {
    const [[plan]] = await ask(
      `explain (format json) select from generate_series(1, 2) where (${text}\n)::text is null`,
    );
    return (plan as string).includes('"Filter"');
  } catch (error) {
    // Nothing is known of a function that the same migration makes.
    if (error instanceof QueryError) return true;
    throw error;
  }
}

export async function obstacleToAdding(
  column: ColumnDefinition,
  ask: Ask,
): Promise<ColumnObstacle | undefined> {
  const filling = column.default ?? column.backfill;
  if (filling && (await isVolatile(filling, ask))) return 'volatileDefault';
  if (column.type.databaseType === undefined) return undefined;
  const domains = await ask(`
    with recursive chain as (
      select * from pg_type where oid = to_regtype(${literal(declaredType(column.type))})
      union all select t.* from pg_type t join chain on t.oid = chain.typbasetype)
    select typnotnull or exists (select from pg_constraint where contypid = chain.oid), pg_get_expr(typdefaultbin, 0)
    from chain where typtype = 'd'`);
  if (domains.some(([isChecked]) => isChecked)) return 'checkedDomain';
  const inherited = filling ? undefined : (domains.at(0)?.[1] as string | null | undefined);
  const parts = inherited ? [{ kind: 'text', text: inherited } as const] : undefined;
  return parts && (await isVolatile({ kind: 'fragment', parts }, ask)) ? 'volatileDefault' : undefined;
}

/** Whether the server takes the stored values as they are, without looking at them. */
function keepsRows(from: SqlType, to: SqlType): boolean {
  if (declaredType(from) === declaredType(to)) return true;
  if ([from, to].some((type) => type.array || type.databaseType !== undefined)) return false;
  const grows = (size: 'length' | 'precision'): boolean => (from[size] ?? Infinity) <= (to[size] ?? Infinity);
  if ([from, to].every(({ name }) => name === 'text' || name === 'varchar')) return grows('length');
  if (from.name !== to.name || !/^(?:numeric|time)/.test(to.name)) return false;
  return grows('precision') && (to.precision === undefined || (from.scale ?? 0) === (to.scale ?? 0));
}

/** Even without a rewrite, the server builds some indexes anew and tests every check on the column, under its lock. */
export async function changeType(statement: AlterTable, ask: Ask): Promise<StagedChange | ColumnObstacle> {
  const { from, to } = statement.change as AlterTable['change'] & { kind: 'alterColumn' };
  if (!keepsRows(from.type, to.type)) return 'rewrite';
  const table = qualified(statement.after.table);
  const own = relation(table);
  const column = `(select attrelid, attnum from pg_attribute where attname = ${literal(from.name)}
    and (attrelid = ${own} or attrelid in (select relid from pg_partition_tree(${own})))) as a`;
  const rebuilt = await ask(`
    select 1 from ${column} join pg_index i on i.indrelid = a.attrelid
    where (a.attnum = any(i.indkey) or exists (select from pg_depend
        where (classid, objid, refobjid, refobjsubid) = ('pg_class'::regclass, i.indexrelid, a.attrelid, a.attnum)))
      and (${from.collation !== to.collation} or i.indexprs is not null or i.indpred is not null or not i.indisvalid
        or exists (select from pg_inherits where inhrelid = i.indexrelid))`);
  if (rebuilt.length > 0) return 'indexRebuild';
  const rows = await ask(`
    select conrelid::regclass::text, conname::text, pg_get_constraintdef(k.oid), obj_description(k.oid, 'pg_constraint')
    from ${column} join pg_constraint k on k.conrelid = a.attrelid and a.attnum = any(k.conkey)
    where contype = 'c' and convalidated and coninhcount = 0 order by 1, 2`);
  const checks = (rows as [string, string, string, string | null][]).map(([on, name, clause, comment]) => ({
    drop: `alter table ${on} drop constraint ${identifier(name)}`,
    add: [
      `alter table ${on} add constraint ${identifier(name)} ${clause} not valid`,
      ...(comment === null
        ? []
        : [`comment on constraint ${identifier(name)} on ${on} is ${literal(comment)}`]),
    ],
    validation: validate(on, identifier(name)),
  }));
  // A cast would have the rows rewritten after all.
  const uncast = spellSchema(statement).map((text) => text.split(` using ${identifier(from.name)}::`)[0]);
  return {
    prepare: [],
    apply: {
      statements: [...checks.map(({ drop }) => drop), ...uncast, ...checks.flatMap(({ add }) => add)],
    },
    finish: checks.map(({ validation }) => validation),
  };
}
