import { quote, suggest } from '../../errors.js';
import { fromFragment, Sql } from '../../sql/fragment.js';
import type { ClassDeclarations, Declared } from '../declarations.js';
import type { ViewSource } from '../model.js';
import type { ViewOptions } from '../options.js';
import { branchesOf } from '../polymorphism.js';
import { isKeylessView } from '../views.js';
import type { DraftColumn, DraftTable, DraftType } from './draft.js';
import { NO_KEY_TYPES } from './fields.js';
import type { Place } from './place.js';
import { specialKind } from './special-types.js';

export function buildViewSource(place: Place, { as, materialized }: ViewOptions): ViewSource {
  if (as !== undefined && !(as instanceof Sql)) place.report('as takes sql, as in as: sql`select …`.');
  return { query: as instanceof Sql ? fromFragment(as) : undefined, materialized: materialized === true };
}

/** The members that a view's `key` option names, which are made its key as `@PrimaryKey` would. */
export function viewKeyParts(
  place: Place,
  type: DraftType,
  { entity, members }: ClassDeclarations,
): Declared[] {
  const candidates = members.filter(({ declaration: { kind } }) => kind === 'field' || kind === 'toOne');
  return [...new Set([entity!.options.key ?? []].flat())].flatMap((property): Declared[] => {
    const declared = candidates.find((each) => each.property === property);
    if (!declared) {
      const properties = candidates.map((each) => each.property);
      place.report(
        `its key names ${quote(String(property))}, which is not a property with a column. ${suggest(String(property), properties)}`,
      );
      return [];
    }
    const { declaration } = declared;
    if (declaration.kind === 'toOne')
      return [
        {
          ...declared,
          declaration: { ...declaration, options: { ...declaration.options, primaryKey: true } },
        },
      ];
    const { column, lazy, within } = type.fields.find((field) => field.property === property)!;
    const at = place.at(type, property);
    if (column.nullable || column.type.array || lazy || within.length > 0)
      at.report('a part of the key cannot be nullable, lazy, an array or embedded. Change it, or the key.');
    const special = specialKind(column.type);
    if (special) at.report(`${special} cannot be a key. Change the key.`);
    if (NO_KEY_TYPES.includes(column.type.name))
      at.report(
        `${column.type.name} cannot be a key, since equal values differ in spelling. Change the key.`,
      );
    (column as DraftColumn).inKey = true;
    return [declared];
  });
}

/** No foreign key leads from or to a view, so no delete follows such a relation. Every relation must have been built. */
export function detachViews(root: Place, types: readonly DraftTable[]): void {
  for (const type of types) {
    const place = root.at(type);
    for (const relation of [...type.members.values()].flatMap(branchesOf)) {
      const at = place.at(type, relation.property);
      if (relation.kind === 'field') {
        if (relation.lazy && isKeylessView(type))
          at.report('a view without a key cannot load it later. Remove lazy.');
        continue;
      }
      const keyless = [relation.target, ...(relation.kind === 'toOne' ? [] : [type])].find(isKeylessView);
      if (keyless)
        at.report(`the view ${keyless.name} has no key for this relation to go by. Give it one with key.`);
      if (!type.view && !relation.target.view) continue;
      if (
        relation.kind === 'toOne' &&
        (relation.onDelete !== 'no action' || relation.onUpdate || relation.deferrable || relation.isNamed)
      )
        at.report('a view has no foreign keys. Remove onDelete, onUpdate, deferrable and foreignKeyName.');
      if (relation.kind === 'children' && relation.cascadeRemove)
        at.report('a removal cannot cascade from or to a view. Remove cascadeRemove and orphans.');
    }
    type.referencedBy = type.view ? [] : type.referencedBy.filter(({ owner }) => !owner.view);
  }
}
