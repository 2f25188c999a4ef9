import { CriteriaError, quote } from '../../errors.js';
import type { SqlType } from '../../sql/types.js';
import { BadValue, encodeToFit } from '../codecs/codec.js';
import { codecFor } from '../codecs/index.js';
import type { ToOneDeclaration } from '../declarations.js';
import type { Column, Polymorphism, ToOne } from '../model.js';
import type { EntityClass, ToOneOptions } from '../options.js';
import { type Draft, type DraftColumn, draftColumn, type DraftType } from './draft.js';
import type { Place } from './place.js';
import { buildToOne, kindOf, type Side } from './relations.js';

/** One entry of a polymorphic relation's record. */
export interface TypedSide extends Side {
  readonly typeValue: string;
  readonly targetClass: EntityClass;
}

const TYPE_COLUMNS = ['text', 'varchar', 'enum'];
const NO_CONSTRAINT = 'A polymorphic relation has no foreign key';

/** The options that only a relation with one target takes, each with what to do without it. */
const REFUSED: Partial<Record<keyof ToOneOptions, string>> = {
  onDelete: `${NO_CONSTRAINT}: put cascadeRemove on the other side, or set allowDangling.`,
  onUpdate: `${NO_CONSTRAINT}: remove it.`,
  deferrable: `${NO_CONSTRAINT}: remove it.`,
  foreignKeyName: `${NO_CONSTRAINT}: remove it.`,
  references: 'A polymorphic relation holds primary keys: remove it.',
  primaryKey: 'Map its two columns with @PrimaryKey, and the relation shares them.',
};

/** Reports the options that only a polymorphic relation takes. */
export function refusePolymorphicOptions(place: Place, options: ToOneOptions): void {
  for (const name of ['typeColumn', 'allowDangling'] as const) {
    if (options[name] !== undefined)
      place.report(`${name} is for several targets, as in () => ({ post: Post, video: Video }). Remove it.`);
  }
}

function collationOf({ collation, type }: Column): string | undefined {
  return type.databaseType?.toLowerCase() === 'citext' ? 'citext' : collation;
}

/** Whether one column can hold the keys of all targets, and the type values tell those apart. */
function checkTargets(place: Place, sides: readonly TypedSide[]): boolean {
  const { problems } = place.build;
  const before = problems.length;
  if (sides.length === 0)
    place.report('it has no target. Name each, as in () => ({ post: Post, video: Video }).');
  const separate = 'Give it a key like the others, or refer to it by a nullable @ManyToOne of its own.';
  const first = sides.find(({ target }) => target.key.length === 1)?.target;
  for (const side of sides) {
    const { target, typeValue } = side;
    const twin = sides.find((other) => other.target === target)!;
    const namesake = sides.find((other) => other.typeValue.toLowerCase() === typeValue.toLowerCase())!;
    if (twin !== side) {
      place.report(
        `${quote(twin.typeValue)} and ${quote(typeValue)} both lead to the table of ${target.name}. Name ${target.name} once.`,
      );
    } else if (namesake !== side) {
      place.report(
        `its type values ${quote(namesake.typeValue)} and ${quote(typeValue)} differ only in case. Rename one.`,
      );
    } else if (target.view) {
      place.report(`its target ${target.name} is a view. Refer to the entity that the view reads.`);
    } else if (target.key.length > 1) {
      place.report(`one column cannot hold the composite key of ${target.name}. ${separate}`);
    } else if (target.key.length === 1 && kindOf(target.key[0].type) !== kindOf(first!.key[0].type)) {
      place.report(
        `one column cannot hold both the ${first!.key[0].type.name} key of ${first!.name} and the ${target.key[0].type.name} key of ${target.name}. ${separate}`,
      );
    } else if (target.key.length === 1 && collationOf(target.key[0]) !== collationOf(first!.key[0])) {
      place.report(
        `the keys of ${first!.name} and ${target.name} compare by different collations. ${separate}`,
      );
    }
  }
  return problems.length === before && sides.every(({ target }) => target.key.length === 1);
}

function widthOf({ target }: Side): number {
  const { name, length } = target.key[0].type;
  return name === 'smallint' ? 0 : (length ?? Number.MAX_SAFE_INTEGER);
}

/** A column that the table already has is shared. */
function addTypeColumn(place: Place, owner: DraftType, name: string, nullable: boolean): DraftColumn {
  const shared = place.columnNamed(owner.columns, name) as DraftColumn | undefined;
  if (!shared) {
    const type: SqlType = { name: 'varchar', length: 255 };
    const column = draftColumn({ name, type, codec: codecFor(type), nullable });
    owner.columns.push(column);
    return column;
  }
  if (!TYPE_COLUMNS.includes(shared.type.name) || shared.type.array || shared.codec.base)
    place.report(
      `its type column ${quote(name)} must be plain text or an enum. Change that, or set another typeColumn.`,
    );
  else if (shared.nullable !== nullable)
    place.report(
      'it and the property that shares its type column disagree on nullable. Set the same on both.',
    );
  return shared;
}

function checkTypeValue(place: Place, { codec, type }: Column, typeValue: string): void {
  if (!TYPE_COLUMNS.includes(type.name)) return;
  try {
    encodeToFit(codec, typeValue);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    place.report(`its type value ${quote(typeValue)} ${error.message}.`);
  }
}

/** The property itself has no one target, so whatever asks for that is refused instead of getting the first. */
function memberFor(first: ToOne, columns: readonly Column[]): Draft<ToOne> {
  const { owner, property } = first;
  const get = (): never => {
    throw new CriteriaError(
      `${owner.name}.${property} is polymorphic, so no one table is behind it. Use include() to read what it leads to, and has() to filter by that.`,
    );
  };
  const member = { ...first, columns, targetKey: columns, namesakes: columns } as Draft<ToOne>;
  for (const name of ['target', 'targetClass', 'referredKey'])
    Object.defineProperty(member, name, { get, enumerable: false });
  return member;
}

/** Adds the two columns of a polymorphic relation to its owner. The keys of all targets must have been built. */
export function buildPolymorphic(
  place: Place,
  sides: readonly TypedSide[],
  declaration: ToOneDeclaration,
): Polymorphism | undefined {
  const { typeColumn: typeName, allowDangling, ...options } = declaration.options;
  const refused = Object.entries(REFUSED).filter(
    ([name]) => options[name as keyof typeof options] !== undefined,
  );
  for (const [name, remedy] of refused) place.report(`it takes no ${name}. ${remedy}`);
  if (!checkTargets(place, sides) || refused.length > 0) return undefined;
  place.checkOptions(declaration.decorator, { allowDangling }, { allowDangling: [true, false] });

  const { owner, property } = sides[0];
  const usualName = (part: string): string => place.names.compound(property, part);
  const typeColumn = addTypeColumn(
    place,
    owner,
    place.name(typeName, usualName('type')),
    options.nullable === true,
  );
  const earlierNames = [options.renamedFrom ?? []].flat();
  if (earlierNames.length > 1) typeColumn.renamedFrom = earlierNames[0];
  const own = {
    ...options,
    name: options.name ?? place.name(undefined, usualName('id')),
    renamedFrom: earlierNames.at(-1),
  };

  // The first to be built gives the column its type, and a mistake in the options is the same for each.
  const { problems } = place.build;
  const built = new Map<Side, Draft<ToOne>>();
  for (const side of sides.toSorted((a, b) => widthOf(b) - widthOf(a))) {
    const reported = problems.length;
    built.set(side, buildToOne(side, { ...declaration, options: own }) as Draft<ToOne>);
    if (built.size > 1) problems.length = reported;
    checkTypeValue(place, typeColumn, side.typeValue);
  }
  const branches = sides.map((side) => built.get(side)!);
  const keyColumn = branches[0].columns[0] as DraftColumn;
  if (keyColumn === typeColumn)
    place.report('its type and its key have the same column. Set another typeColumn.');

  const member = memberFor(branches[0], [typeColumn, keyColumn]);
  const polymorphism = { member, typeColumn, branches, allowsDangling: allowDangling === true };
  member.polymorphism = polymorphism;
  sides.forEach(({ typeValue, targetClass }, i) =>
    Object.assign(branches[i], { polymorphism, typeValue, targetClass }),
  );
  keyColumn.members = keyColumn.members.filter((each) => !branches.includes(each as Draft<ToOne>));
  for (const column of [typeColumn, keyColumn]) column.members.push(member);
  return polymorphism;
}
