import { buildModel, withoutDatabase } from '../mapping/build/entities.js';
import type { Column, EntityType, Relation, ToOne } from '../mapping/model.js';
import type { NamingOption } from '../mapping/naming-strategy.js';
import type { EntityClass } from '../mapping/options.js';
import { displayName } from '../sql/types.js';

/** Mermaid takes few characters in a bare name, and reads `pk`, `fk` and `uk` in any case as marks of keys. */
function word(text: string): string {
  return text
    .replace(/[^\p{L}\d_]|[ªµº]/gu, '_')
    .replace(/^(?=\d)/, '_')
    .replace(/^[pfu]k\b/i, '$&_');
}

/** Even in quotes, `direction LR` is a command, `~` starts a generic type, and `<` or `#…;` is markup. */
function quoted(text: string): string {
  return `"${text.replace(/["%\\~<>\p{Cc}\u2028\u2029]|#(?=\w+;)|(?<=direction)\s(?=\s*(?:tb|bt|rl|lr))/giu, '_')}"`;
}

function attribute({ uniques }: EntityType, column: Column): string {
  const { name, type, inKey, members } = column;
  const isUnique = uniques.slice(1).some(({ columns }) => columns.length === 1 && columns[0] === column);
  const marks = [
    inKey && 'PK',
    members.some(({ kind }) => kind === 'toOne') && 'FK',
    isUnique && 'UK',
  ].filter(Boolean);
  const typeWord = word(type.databaseType ?? type.name) + (type.array ? '[]' : '');
  // A name that had to be changed follows as a comment.
  const parts = [typeWord, word(name), marks.join(', '), word(name) !== name && quoted(name)];
  return `    ${parts.filter(Boolean).join(' ')}`;
}

function edge({ owner, target, property }: Relation, ends: string): string {
  return `  ${quoted(displayName(owner.table))} ${ends} ${quoted(displayName(target.table))} : ${quoted(property)}`;
}

export function drawDiagram(entities: readonly EntityClass[], naming?: NamingOption): string {
  const types = buildModel(entities, withoutDatabase(naming)).entities;
  const isOneToOne = ({ owner, property }: ToOne): boolean =>
    owner.uniques.some(({ properties }) => properties.length === 1 && properties[0] === property);
  return [
    'erDiagram',
    ...types.flatMap((type) => [
      `  ${quoted(displayName(type.table))} {`,
      ...type.columns.map((column) => attribute(type, column)),
      '  }',
    ]),
    ...types.flatMap(({ toOnes, collections }) => [
      ...toOnes.map((relation) =>
        edge(
          relation,
          `${isOneToOne(relation) ? '|o' : '}o'}${relation.polymorphism ? '..o|' : relation.nullable ? '--o|' : '--||'}`,
        ),
      ),
      ...collections
        .filter((relation) => relation.kind !== 'children' && !relation.inverseOf)
        .map((relation) => edge(relation, '}o--o{')),
    ]),
  ].join('\n');
}
