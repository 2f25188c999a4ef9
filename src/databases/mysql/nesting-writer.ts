import { isCorrelated, isCut } from '../../sql/correlation.js';
import { type Capabilities, unsupported } from '../../sql/dialect.js';
import { derived } from '../../sql/sources.js';
import type { Expression, Select } from '../../sql/tree.js';
import { MysqlWriter } from './writer.js';

/** In HAVING, a subquery cannot see the columns of its row. One that the select groups by is there as an output. */
function withOutputNames(node: Expression, select: Select): Expression {
  const at = select.outputs.findIndex(({ expression }) => expression === node);
  if (at >= 0 && node.kind !== 'column' && select.groupBy?.includes(node)) {
    const { alias, type } = select.outputs[at];
    return { kind: 'column', source: undefined, name: alias ?? `c${at}`, type };
  }
  const named = (inner: Expression): Expression => withOutputNames(inner, select);
  if (node.kind === 'compare') return { ...node, left: named(node.left), right: named(node.right) };
  if ('operand' in node) return { ...node, operand: named(node.operand) };
  // An aggregate does see the rows.
  const isAggregate = node.kind === 'call' && !/json/i.test(node.name);
  return 'operands' in node && !isAggregate ? { ...node, operands: node.operands.map(named) } : node;
}

/** Adds the server's rules for a select inside another. */
export class NestingWriter extends MysqlWriter {
  readonly #isMariaDb: boolean;

  constructor(capabilities: Capabilities, collation: string, isMariaDb: boolean) {
    super(capabilities, collation);
    this.#isMariaDb = isMariaDb;
  }

  /** The server takes no limit in the select of an IN, but does in a derived table. */
  protected override inSelect(operands: readonly Expression[], select: Select): string {
    return super.inSelect(operands, isCut(select) ? derived(select) : select);
  }

  /** Derived and common tables cannot see the statement around them. */
  override select(node: Select): string {
    const nested = [node.source.from, ...(node.with ?? [])];
    if (nested.some((rows) => ('selects' in rows || 'outputs' in rows) && isCorrelated(rows))) {
      throw unsupported(
        this.capabilities.name,
        'the outer row in the start of a tree, or in a subquery that has from(), distinctOn(), a window, or a limit inside oneOf()',
      );
    }
    return super.select(node.having ? { ...node, having: withOutputNames(node.having, node) } : node);
  }

  /** For a window, the server drops the order of a derived table. For this function, which is MariaDB's, it keeps it. */
  protected override rowPosition(): string {
    if (this.#isMariaDb) return 'rownum()';
    throw unsupported(this.capabilities.name, 'from()');
  }
}
