import { QueryError } from '../../../errors.js';
import type { ProgressTable, StepRecord } from '../../../sql/online.js';
import type { QualifiedName } from '../../../sql/types.js';
import { literal, qualified } from '../spelling.js';

const UNDEFINED_TABLE = '42P01';

export function progressTable(name: QualifiedName): ProgressTable {
  const table = qualified(name);
  return {
    async read(ask) {
      const [[exists]] = await ask(`select to_regclass(${literal(table)}) is not null`);
      if (!exists) return undefined;
      const rows = await ask(
        `select position, migration, direction, statements, is_done from ${table} order by 1`,
      ).catch((error: unknown) =>
        // Its migration has just ended.
        error instanceof QueryError && error.sqlState === UNDEFINED_TABLE ? undefined : Promise.reject(error),
      );
      return rows?.map(
        ([position, migration, direction, text, isDone]) =>
          ({ position, migration, direction, text, isDone }) as StepRecord,
      );
    },
    create: `create table if not exists ${table} (position integer primary key, migration text not null, direction text not null, statements text not null, is_done boolean not null)`,
    drop: `drop table if exists ${table}`,
    add: ({ position, migration, direction, text, isDone }) =>
      `insert into ${table} values (${position}, ${[migration, direction, text].map(literal).join(', ')}, ${isDone})`,
    remove: (position) => `delete from ${table} where position = ${position}`,
  };
}
