import { quote, suggest } from '../../errors.js';
import { termColumns } from '../../sql/definitions.js';
import type { Column, EntityType, ToOne } from '../model.js';
import { columnsOf, propertiesOf } from '../model-facts.js';
import type { ToOneOptions } from '../options.js';
import { type DraftColumn, draftColumn } from './draft.js';
import type { Place } from './place.js';
import { specialKind } from './special-types.js';

/** The properties that a relation's `references` names. */
export function referredProperties({ references }: ToOneOptions): readonly string[] {
  return references === undefined ? [] : [references].flat();
}

/** The columns of `target` that a foreign key holds the values of. It is `target.key` itself where they are those. */
export function keyReferredTo(place: Place, target: EntityType, options: ToOneOptions): readonly Column[] {
  if (options.references === undefined) return target.key;
  const refuse = (problem: string): readonly Column[] => {
    place.report(problem);
    return target.key;
  };
  const properties = referredProperties(options);
  if (properties.length === 0) return refuse("references takes properties, as in references: 'code'.");
  const stored = [...target.fields, ...target.toOnes];
  const columns = new Set<Column>();
  for (const property of properties) {
    const member = stored.find((each) => each.property === property);
    if (!member) {
      const known = stored.map((each) => each.property);
      return refuse(
        `references names ${quote(String(property))}, which is not a property of ${target.name} with a column. ${suggest(String(property), known)}`,
      );
    }
    if (member.kind === 'field' && member.lazy)
      return refuse(`it refers to ${target.name}.${property}, which is lazy. Remove lazy there.`);
    const special = member.kind === 'field' && specialKind(member.column.type);
    if (special)
      return refuse(
        `it refers to ${target.name}.${property}, which is ${special}. Refer to the primary key.`,
      );
    for (const column of columnsOf(member)) columns.add(column);
  }
  const key = [...columns];
  if (key.length === target.key.length && key.every((column, i) => column === target.key[i]))
    return target.key;
  if (options.primaryKey) {
    place.report(
      'a relation with references cannot be a part of the primary key. Map its column with @PrimaryKey, ' +
        'and give the relation the same column by name.',
    );
  }
  return key;
}

/** The places in the owner's row for the primary key of the target, where the foreign key holds another. */
export function targetKeyCells(target: EntityType): DraftColumn[] {
  return target.key.map((column) => ({
    ...draftColumn({ ...column, nullable: true }),
    equality: column.equality,
  }));
}

/** Reports a relation whose `references` could match several rows. The target's constraints must be built. */
export function checkReferredKey(place: Place, { target, referredKey }: ToOne): void {
  const names = referredKey.map(({ name }) => name);
  const keys = [
    ...target.uniques.map((key) => ({
      names: key.columns.map(({ name }): string | undefined => name),
      isPartial: key.where.length > 0,
      deferrable: key.deferrable,
    })),
    ...target.indexes
      .filter(({ unique }) => unique)
      .map((index) => ({ names: termColumns(index), isPartial: !!index.where, deferrable: false })),
  ];
  const keysOn = (wanted: readonly string[]): typeof keys =>
    keys.filter(
      (key) => key.names.length === wanted.length && wanted.every((name) => key.names.includes(name)),
    );
  const matching = keysOn(names);
  if (matching.some(({ isPartial, deferrable }) => !isPartial && !deferrable)) return;

  const properties = propertiesOf(referredKey);
  const list = (items: readonly string[]): string => `[${items.map((item) => `'${item}'`).join(', ')}]`;
  const subject = `it refers to ${target.name} (${properties.join(', ')}), which`;
  const { tenant, deletedAt } = target;
  if (matching.some(({ deferrable }) => deferrable)) {
    place.report(`${subject} is a deferrable key. No foreign key can refer to one: remove deferrable there.`);
  } else if (matching.length > 0) {
    const rows = deletedAt ? 'rows that are not soft-deleted' : 'the rows of its where';
    place.report(
      `${subject} is unique only among ${rows}. A foreign key needs a key of all rows: refer to the primary key.`,
    );
  } else if (tenant && keysOn([tenant.column.name, ...names]).length > 0) {
    place.report(
      `${subject} is unique only within a tenant. Write references: ${list([tenant.property, ...properties])}.`,
    );
  } else {
    place.report(`${subject} is not a unique key. Add @Unique(${list(properties)}) to ${target.name}.`);
  }
}
