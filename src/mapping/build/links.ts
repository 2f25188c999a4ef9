import { quote, suggest } from '../../errors.js';
import { value } from '../../sql/build.js';
import type { SqlType } from '../../sql/types.js';
import { codecFor } from '../codecs/index.js';
import type { Through } from '../links.js';
import type { Column, EntityType, JoinTable, ToOne } from '../model.js';
import { everyUniqueKey } from '../model-facts.js';
import type { ManyToManyOptions } from '../options.js';
import { type Draft, draftColumn, type DraftType } from './draft.js';
import type { Place } from './place.js';

// What a many-to-many has beyond a plain join table: a position column, or a link entity.

const POSITION: SqlType = { name: 'integer' };

/** Whether an option that is easily taken for a flag has the name of a column. */
export function namesColumn(place: Place, option: string, given: unknown, example: string): given is string {
  if (typeof given === 'string') return true;
  place.report(`${option} takes the name of a column. Write ${option}: '${example}', or leave it out.`);
  return false;
}

/** Rows that were there before the column, or that SQL adds without it, tie at 0 and follow their targets' keys. */
export function addPositionColumn(place: Place, join: Draft<JoinTable>, given: unknown): Column {
  const name = place.name(
    namesColumn(place, 'positionColumn', given, 'position') ? given : undefined,
    'position',
  );
  if (join.columns.some((column) => column.name === name))
    place.report(`${quote(name)} is a column of one of its ends. Give positionColumn another name.`);
  const column = draftColumn({ name, type: POSITION, codec: codecFor(POSITION), nullable: false });
  column.default = value(0, POSITION);
  column.filledWhenOmitted = true;
  join.columns.push(column);
  return column;
}

export function positionColumnOf(place: Place, link: DraftType, name: unknown): Column | undefined {
  if (!namesColumn(place, 'positionColumn', name, 'position')) return undefined;
  const named = place.columnNamed(link.columns, name);
  const field = link.fields.find(({ column }) => column === named);
  if (!field) {
    // Only the real naming can tell whether the name is wrong.
    if (place.build.options.assumesNames) return undefined;
    const names = link.fields.map(({ column }) => column.name);
    return place.report(`${link.name} has no column ${quote(name)}. ${suggest(name, names)}`);
  }
  const { column, lazy, within } = field;
  const isNumber = ['smallint', 'integer'].includes(column.type.name) && !column.type.array;
  const isFixed = column.inKey || column.computed || column.identity || field === link.version;
  if (
    isNumber &&
    !isFixed &&
    !column.nullable &&
    !lazy &&
    within.length === 0 &&
    column.members.length === 1
  ) {
    for (const option of ['default', 'onCreate', 'onUpdate'] as const)
      if (field.options[option] !== undefined)
        place.report(
          `${link.name}.${field.property} holds positions, which the order of the list decides. Remove its ${option}.`,
        );
    return column;
  }
  return place.report(
    `${link.name}.${field.property} cannot hold positions. Declare it as a plain @Column('integer'), neither nullable nor part of a key.`,
  );
}

/** The link entity's relations to the owner and to the target. */
export function endsOf(
  place: Place,
  link: DraftType,
  ends: readonly [owner: DraftType, target: DraftType],
  via: ManyToManyOptions['via'],
): [ToOne<EntityType>, ToOne<EntityType>] | undefined {
  if (via !== undefined && !(Array.isArray(via) && via.length === 2 && via[0] !== via[1]))
    return place.report(
      `via names two relations of ${link.name}: the one to ${ends[0].name}, then the one to ${ends[1].name}.`,
    );
  const found: ToOne[] = [];
  for (const [i, end] of ends.entries()) {
    const all = link.toOnes.filter(({ target }) => target === end);
    const candidates = all.filter(({ polymorphism }) => !polymorphism);
    if (candidates.length === 0 && all.length > 0)
      return place.report(
        `${link.name}.${all[0].property} is polymorphic, and cannot be an end. Use a @OneToMany to ${link.name}.`,
      );
    const names = candidates.map(({ property }) => property);
    const named = via ? candidates.filter(({ property }) => property === via[i]) : candidates;
    if (candidates.length < (ends[0] === ends[1] ? 2 : 1))
      return place.report(
        `${link.name} needs a @ManyToOne(() => ${end.name}) for each such end. Declare it.`,
      );
    if (named.length === 0)
      return place.report(
        `via names ${quote(String(via![i]))}, which is no relation from ${link.name} to ${end.name}. ${suggest(String(via![i]), names)}`,
      );
    if (named.length > 1)
      return place.report(
        `${link.name} has several relations to ${end.name}: ${names.join(', ')}. Say which two are the ends, as in via: ['owner', 'target'], this entity's first.`,
      );
    found.push(named[0]);
  }
  const [near, far] = found as ToOne<EntityType>[];
  const rival = link.linkOf.find((each) => [each.near, each.far].every((end) => end === near || end === far));
  if (!rival) return [near, far];
  return place.report(
    `${rival.owner.name}.${rival.property} is the same relation. One side takes the options; the other names that side, as in @ManyToMany(() => ${rival.owner.name}, '${rival.property}').`,
  );
}

/** To be called once the link entity has its constraints. */
export function checkLinkEntity(place: Place, { near, far, position }: Through): void {
  const link = near.owner;
  if (link.discriminator)
    place.report(`${link.name} has variants, so it is unclear which a link would be. Use an entity without.`);
  if (position?.immutable)
    place.report(`its positions change, but ${link.name} is @Immutable. Name the property in its except.`);
  const pair = [...near.columns, ...far.columns, link.tenant?.column];
  const isUnique = everyUniqueKey(link).some(
    ({ columns, where, indexed }) =>
      !indexed?.isOpaque &&
      columns.length > 0 &&
      columns.every((column) => pair.includes(column)) &&
      where.every(({ column }) => column === link.deletedAt?.column),
  );
  if (!isUnique)
    place.report(
      `${link.name} could hold a pair twice. Make both relations its primary key, or add @Unique(['${near.property}', '${far.property}']).`,
    );
}
