import type { CursorStatement } from '../../sql/dialect.js';
import { NOTHING, plain } from './dialect.js';
import { decoded, type Program, type Traits } from './programs.js';

export interface TemporaryTables {
  /** Copies a result into a table. */
  readonly create: (name: string, select: string) => string;
  /** The column that numbers its rows, from 1. */
  readonly number: string;
  readonly drop: (name: string) => string;
}

/** Cursors over a copy of the result, which leaves the connection free between two pieces. */
export function cursorsOver(
  { create, number, drop }: TemporaryTables,
  { newWriter, read }: Traits,
): (statement: CursorStatement) => Program {
  const fetched = new Map<string, number>();
  return function* (node) {
    const writer = newWriter();
    if (node.kind !== 'fetch') {
      fetched.delete(node.name);
      yield node.kind === 'openCursor'
        ? writer.finish(create(node.name, writer.select(node.select)))
        : plain(drop(node.name));
      return NOTHING;
    }
    const outputs = node.select.outputs.map((_, i) => `c${i}`).join(', ');
    const { rows } = yield plain(
      `select ${outputs}, ${number} from ${node.name} where ${number} > ${fetched.get(node.name) ?? 0} order by ${number} limit ${node.count}`,
    );
    if (rows.length > 0) fetched.set(node.name, Number(rows.at(-1)!.at(-1)));
    return { rows: decoded(rows, node.select.outputs, read), count: rows.length };
  };
}
