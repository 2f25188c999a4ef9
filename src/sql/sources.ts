import { column } from './build.js';
import type { CommonTable, FragmentPart, Select, Source } from './tree.js';

/** What every dialect's writer has. */
interface SelectWriter {
  identifier(name: string): string;
  select(node: Select): string;
  fragment(parts: readonly FragmentPart[]): string;
}

/** A source that is no stored table. */
export function spellRows(
  writer: SelectWriter,
  from: Extract<Source['from'], { kind: 'select' | 'commonTable' | 'fragment' }>,
): string {
  if (from.kind === 'commonTable') return writer.identifier(from.name);
  return `(${from.kind === 'select' ? writer.select(from) : writer.fragment(from.parts)})`;
}

/** The same rows, read from a derived table. */
export function derived(select: Select): Select {
  const named = select.outputs.map((output, i) => ({ ...output, alias: output.alias ?? `c${i}` }));
  return {
    kind: 'select',
    outputs: named.map(({ alias, type }) => ({
      expression: column('derived', { name: alias, type }),
      type,
      alias,
    })),
    source: { from: { ...select, outputs: named }, alias: 'derived' },
  };
}

/** The `with` clause that starts a select, or nothing. */
export function spellCommonTables(writer: SelectWriter, tables: readonly CommonTable[] | undefined): string {
  if (!tables?.length) return '';
  const spelled = tables.map(({ name, columns, selects, isDistinct }) => {
    const rows = selects.map((select) => writer.select(select)).join(isDistinct ? ' union ' : ' union all ');
    return `${writer.identifier(name)} (${columns.map((column) => writer.identifier(column)).join(', ')}) as (${rows})`;
  });
  return `with ${tables.some(({ isRecursive }) => isRecursive) ? 'recursive ' : ''}${spelled.join(', ')} `;
}

/** What follows a window function, from its lists of terms. Either may be empty. */
export function spellWindow(partition: string, order: string): string {
  const clauses = [partition && `partition by ${partition}`, order && `order by ${order}`];
  return ` over (${clauses.filter(Boolean).join(' ')})`;
}
