import type { MappedTable } from '../../mapping/model.js';
import { everyUniqueKey } from '../../mapping/model-facts.js';
import { columnsBehind } from './dependencies.js';
import type { Batch } from './batches.js';
import { mayHandOver } from './opaque-keys.js';

// Dependencies come from values that the session knows. Of references, and of rows that the database cascades
// to, it knows none. For those it takes the order that is safe whatever they hold, where dependencies allow.

/** The tables in which a batch may free unique values that the session has not seen. */
function freesUnseenValuesIn({ kind, type, writes }: Batch): MappedTable[] {
  const updatesReferences = kind === 'update' && writes.some(({ state }) => state?.status === 'reference');
  if (kind !== 'delete' && !updatesReferences) return [];
  const keys = everyUniqueKey(type)
    .map(columnsBehind)
    .filter((columns) => kind === 'delete' || writes[0].writesAny(columns));
  const isBlind = writes.some(
    ({ state, before }) =>
      state?.status === 'reference' &&
      keys.some((columns) => columns.some(({ index }) => before[index] === undefined)),
  );
  const cascades =
    kind === 'delete'
      ? type.referencedBy.filter(({ onDelete, owner }) => onDelete === 'cascade' && owner.kind === 'entity')
      : [];
  return [...(isBlind ? [type] : []), ...cascades.flatMap(({ owner }) => [...owner.cascades.deletedWith])];
}

function takesUniqueValues({ kind, type, writes }: Batch): boolean {
  return kind !== 'delete' && everyUniqueKey(type).some((key) => writes[0].writesAny(columnsBehind(key)));
}

function mayLetGoOf({ kind, type, writes }: Batch, deleted: ReadonlySet<MappedTable>): boolean {
  return type.toOnes.some(
    ({ target, columns }) =>
      deleted.has(target) && (kind === 'delete' || (kind === 'update' && writes[0].writesAny(columns))),
  );
}

/** For each batch, the numbers of those that had better go before it. */
export function orderingHints(batches: readonly Batch[]): number[][] {
  const freed = batches.map(freesUnseenValuesIn);
  const freesAny = freed.some((types) => types.length > 0);
  return batches.map((batch, number) => {
    const deleted = batch.kind === 'delete' ? batch.type.cascades.deletedWith : undefined;
    const takes = freesAny && takesUniqueValues(batch);
    if (!deleted && !takes && batch.type.opaqueKeys.length === 0) return [];
    return batches.flatMap((other, otherNumber) => {
      const goesFirst = deleted
        ? mayLetGoOf(other, deleted)
        : (takes && freed[otherNumber].includes(batch.type)) || mayHandOver(other, batch);
      return goesFirst && otherNumber !== number ? [otherNumber] : [];
    });
  });
}
