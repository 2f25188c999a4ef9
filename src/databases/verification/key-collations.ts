import type { Column, MappedTable } from '../../mapping/model.js';
import type { Model } from '../../mapping/model-class.js';
import { everyUniqueKey } from '../../mapping/model-facts.js';
import { type ColumnCollation, collationOf, setCollation } from '../../sql/collations.js';
import type { Inspector, Run } from '../../sql/dialect.js';
import type { TableBehaviour } from '../../sql/table-behaviour.js';
import { type QualifiedName, TEXTS } from '../../sql/types.js';
import { foldFor } from './folding.js';

function isText({ type }: Column): boolean {
  return TEXTS.includes(type.name) && !type.array;
}

/** The collation by which a column's values name a row: that of the key which it refers to, or else its own. */
function keyCollation(
  type: MappedTable,
  column: Column,
  behaviourOf: (table: QualifiedName) => TableBehaviour,
  visited = new Set<Column>(),
): ColumnCollation | undefined {
  const own = behaviourOf(type.table).collations.get(column.name);
  visited.add(column);
  for (const { columns, target, referredKey } of type.toOnes) {
    const referred = referredKey[columns.indexOf(column)] as Column | undefined;
    if (!referred || visited.has(referred)) continue;
    const inherited = keyCollation(target, referred, behaviourOf, visited);
    return (
      inherited && {
        ...inherited,
        isInherited: inherited.suffix !== own?.suffix,
      }
    );
  }
  return own && { ...own, isInherited: false };
}

function markIncomparable(type: MappedTable, behaviourOf: (table: QualifiedName) => TableBehaviour): void {
  const own = behaviourOf(type.table).families;
  for (const { columns } of type.toOnes) for (const { equality } of columns) equality.isIncomparable = false;
  for (const { columns, target, referredKey } of type.toOnes) {
    const referred = behaviourOf(target.table).families;
    columns.forEach(({ name, equality }, i) => {
      if (own && referred && own.get(name) !== referred.get(referredKey[i].name))
        equality.isIncomparable = true;
    });
  }
}

/**
 * Learns how the database compares the model's keys, unique keys and foreign keys. The function that it gives has them
 * compare so, all at once, so that no key is compared with another by two rules.
 */
export async function learnCollations(
  model: Model,
  behaviourOf: (table: QualifiedName) => TableBehaviour,
  inspector: Inspector,
  run: Run,
): Promise<() => void> {
  const changes: (() => void)[] = [];
  for (const type of model.types) {
    markIncomparable(type, behaviourOf);
    const keys = [type.key, ...[...everyUniqueKey(type), ...type.toOnes].map(({ columns }) => columns)];
    for (const column of new Set(keys.flat().filter(isText))) {
      const collation = keyCollation(type, column, behaviourOf);
      const own = behaviourOf(type.table).collations.get(column.name);
      column.equality.differsFromParent = own !== undefined && own.suffix !== collation?.suffix;
      const earlier = collationOf(column.type);
      if (collation?.suffix === earlier?.suffix && collation?.isInherited === earlier?.isInherited) continue;
      const fold = collation && (await foldFor(collation, inspector, run));
      changes.push(() => {
        setCollation(column.type, collation);
        column.equality.fold = fold;
      });
    }
  }
  return () => {
    for (const change of changes) change();
    if (changes.length > 0) model.equalityVersion++;
  };
}
