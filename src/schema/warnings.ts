import { displayName, type SqlType } from '../sql/types.js';
import type { ColumnPair, TablePair } from './pairs.js';

const SIZES = ['length', 'precision', 'scale'] as const;

/** A `char(n)` is known only as text. */
function sizeOf(type: SqlType, size: (typeof SIZES)[number]): number | undefined {
  const spelled = size === 'length' ? /char[\w ]*\((\d+)\)/i.exec(type.databaseType ?? '')?.[1] : undefined;
  return type[size] ?? (spelled === undefined ? undefined : Number(spelled));
}

function overruledSizes({ stored, wanted }: ColumnPair): string[] {
  return SIZES.flatMap((size) => {
    const [has, wants] = [sizeOf(stored.type, size), wanted.type[size]];
    if (has === undefined || wants === undefined || has === wants) return [];
    return `is mapped with a ${size} of ${wants}, but its databaseType ${wanted.type.databaseType} has ${has}, and that decides the column's type. Change or remove the databaseType, or make the two agree.`;
  });
}

function unstatedDefault({ stored, wanted }: ColumnPair): string[] {
  if (!stored.domain?.default || !wanted.nullable || wanted.default || wanted.computed) return [];
  return [
    `has a default from its domain ${wanted.type.databaseType}. Unless the mapping states it with { default }, an insert that omits the column sends NULL.`,
  ];
}

/** Where a mapping and its `databaseType` disagree. No step could mend that, so it is no drift. */
export function warningsFor({ wanted: { table }, columns, isUnmapped }: TablePair): string[] {
  return columns
    .filter(({ wanted, retyped }) => !isUnmapped && !retyped && wanted.type.databaseType !== undefined)
    .flatMap((column) =>
      [...overruledSizes(column), ...unstatedDefault(column)].map(
        (problem) => `${displayName(table)}.${column.wanted.name} ${problem}`,
      ),
    );
}
