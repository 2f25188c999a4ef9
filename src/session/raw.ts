import { tablesNamed } from '../cache/tables.js';
import { statementParts } from '../criteria/subqueries.js';
import { checkOptionNames, CriteriaError, describeValue, QueryError, UnsupportedError } from '../errors.js';
import { codecFor } from '../mapping/codecs/index.js';
import type { EntityClass } from '../mapping/options.js';
import { contextOf } from '../repository/port.js';
import { type Rows, withRowCount } from '../repository/rows.js';
import { raw, Sql } from '../sql/fragment.js';
import { statementsIn } from '../sql/script.js';
import { decodeAs } from '../tracking/hydration.js';
import type { SessionAccess } from './context/access.js';
import type { UnitOfWork } from './unit-of-work.js';

/** Numbers the repeats of a name, as in `id` and `id_2`, since an object would keep only the last. */
function distinctNames(names: readonly string[]): string[] {
  const taken = new Set(names);
  return names.map((name, i) => {
    if (names.indexOf(name) === i) return name;
    let number = 2;
    while (taken.has(`${name}_${number}`)) number++;
    taken.add(`${name}_${number}`);
    return `${name}_${number}`;
  });
}

export interface ExecuteOptions {
  /** The entities or tables that it writes, so that the cache forgets them. */
  touches?: readonly (EntityClass | string)[];
}

/** Refuses a statement that would reach past its call, into the transaction around it or to the next user of its connection. */
function checkContained(access: SessionAccess, statement: Sql): void {
  const { schema, capabilities } = access.runtime.driver.dialect;
  if (!schema.endsTransaction && !schema.outlastsCall) return;
  const { text } = access.compile(raw(statement));
  if (schema.outlastsCall?.(text))
    throw new UnsupportedError(
      'execute() cannot lock tables or switch autocommit off, since the next call may get another connection. Use transaction(fn), and lock rows with lock().',
    );
  if (access.inTransaction && schema.endsTransaction?.(text))
    throw new UnsupportedError(
      `On ${capabilities.name} this statement would commit the transaction that it is in. Run it outside, or in a migration that exports transaction = false.`,
    );
}

/** Each database refuses several statements in its own words, which name no remedy. */
function withScriptRemedy(access: SessionAccess, statement: Sql, error: unknown): unknown {
  if (!(error instanceof QueryError)) return error;
  const { lexicon } = access.runtime.driver.dialect.schema.scripts;
  if (statementsIn(access.compile(raw(statement)).text, lexicon).length < 2) return error;
  const { message, stack } = error;
  error.message = `${message} execute() runs one statement. For several, use executeScript().`;
  if (stack !== undefined) error.stack = stack.replace(message, () => error.message);
  return error;
}

export async function executeRaw<Row>(
  session: UnitOfWork,
  statement: Sql,
  options: ExecuteOptions,
): Promise<Rows<Row>> {
  checkOptionNames('execute()', options, ['touches']);
  if (!(statement instanceof Sql)) {
    throw new CriteriaError(
      `execute() needs the sql tag, as in execute(sql\`select …\`), not ${describeValue(statement)}. That keeps values out of the text.`,
    );
  }
  const [{ rows, count, columns = [] }] = await session.accessAlone(async (access) => {
    const resolved = new Sql(statementParts(contextOf(access), statement));
    checkContained(access, resolved);
    const touches = options.touches && tablesNamed(access.tracker.model, options.touches);
    try {
      return await access.write([{ ...raw(resolved), touches }]);
    } catch (error) {
      throw withScriptRemedy(access, resolved, error);
    }
  });
  const codecs = columns.map(({ type }) => codecFor(type));
  const names = distinctNames(columns.map(({ name }) => name));
  const objects = rows.map((row) =>
    Object.fromEntries(names.map((name, i) => [name, decodeAs('The result', name, codecs[i], row[i])])),
  );
  return withRowCount(objects as Row[], count);
}
