import { QueryError } from '../../errors.js';
import type { Run } from '../../sql/dialect.js';
import { sql } from '../../sql/fragment.js';
import { queryRows } from '../portable/catalogue.js';
import { partsOf } from './capacities.js';
import { membersOf, stringLiteral } from './types.js';

// The catalogue shows bytes, and characters past U+FFFF, as question marks. Restated so, a column would lose them.

const MAY_BE_GARBLED = /[?\uFFFD]/;

/** `shown` is the same expression from `show create table`, which garbles only plain values. */
export function exactExpression(listed: string, shown: string | undefined): string {
  return shown && MAY_BE_GARBLED.test(listed) ? shown : listed;
}

/** Nothing for a role that lacks a privilege. */
export function ifAllowed<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) => (error instanceof QueryError ? undefined : Promise.reject(error)));
}

function literalOf(hex: string): string {
  return stringLiteral(Buffer.from(hex, 'hex').toString());
}

/** A copy of the column keeps its default, and a row gives that. */
async function exactDefault(
  run: Run,
  [table, name, , , given, , , , collation]: readonly string[],
): Promise<string> {
  if (!MAY_BE_GARBLED.test(given)) return given;
  const column = sql.identifier(name);
  const [[hex]] = await queryRows<string[]>(
    run,
    sql`begin not atomic
      create or replace temporary table sluice_default select ${column} from ${sql.identifier(table)} limit 0;
      insert into sluice_default () values ();
      select hex(${collation ? sql`convert(${column} using utf8mb4)` : column}) from sluice_default;
      drop temporary table sluice_default;
    end`,
  );
  return collation ? literalOf(hex) : `x'${hex}'`;
}

/** A variable of the column's type gives the value at each place of an `enum` or a `set`. */
async function exactType(run: Run, [table, name, declared]: readonly string[]): Promise<string> {
  if (!MAY_BE_GARBLED.test(declared)) return declared;
  const { word } = partsOf(declared);
  const [[hexes]] = await queryRows<string[]>(
    run,
    sql`begin not atomic
      declare one type of ${sql.identifier(table, name)};
      declare hexes longtext default '';
      for place in 1..${sql.unsafe(String(membersOf(declared).length))} do
        set one = ${word === 'set' ? sql`1 << (place - 1)` : sql`place`};
        set hexes = concat(hexes, ',', hex(convert(one using utf8mb4)));
      end for;
      select hexes;
    end`,
  );
  return `${word}(${hexes.split(',').slice(1).map(literalOf).join()})`;
}

/** A table's name and `COLUMN_FACTS`, with the type, the default and the expression as they are stored, as far as the role may find out. */
export async function withExactValues(
  run: Run,
  row: readonly string[],
  filling?: string,
): Promise<{ row: readonly string[]; isExact: boolean }> {
  const given = row[4]?.startsWith("'")
    ? await ifAllowed(exactDefault(run, row))
    : exactExpression(row[4], filling);
  const type = await ifAllowed(exactType(run, row));
  return {
    row: row
      .with(2, type ?? row[2])
      .with(4, given ?? row[4])
      .with(6, exactExpression(row[6], filling)),
    isExact: given !== undefined && type !== undefined,
  };
}
