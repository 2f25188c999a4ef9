import { quote, suggest } from '../../errors.js';
import { deepEqual } from '../../util/deep-equal.js';
import {
  type ClassDeclarations,
  declarationsOf,
  declarationsOn,
  type Declared,
  hooksOf,
  type MemberDeclaration,
  targetClass,
  traitsOf,
  variantsOf,
} from '../declarations.js';
import { lastStep } from '../embedded.js';
import type { Embedding, EntityVariant, Field, Member } from '../model.js';
import { columnsOf, everyVariant } from '../model-facts.js';
import type { EntityClass } from '../options.js';
import type { DraftColumn, DraftType, Unfolded } from './draft.js';
import { EMBEDDED } from './option-rules.js';
import type { Place } from './place.js';

/** The members of a table: those of its class and of all variants, with value objects unfolded into their fields. */
export function gatherMembers(place: Place, type: DraftType, own: ClassDeclarations): ClassDeclarations {
  const members = new Map(own.members.map((member) => [member.property, member]));
  const constraints = new Set(own.constraints);
  for (const variantClass of variantsOf(type.class).keys()) {
    const variant = declarationsOf(variantClass);
    for (const constraint of variant.constraints) constraints.add(constraint);
    for (const misuse of variant.misuses)
      if (!own.misuses.includes(misuse)) place.at(variantClass).report(misuse);
    const added = variant.traits.filter((trait) => !own.traits.includes(trait));
    if (added.some(({ kind }) => kind === 'GlobalFilter' || kind === 'Immutable'))
      place
        .at(variantClass)
        .report(`@GlobalFilter and @Immutable hold for a whole table. Put them on ${type.name}.`);
    for (const member of variant.members) {
      const earlier = members.get(member.property);
      if (!earlier) members.set(member.property, member);
      else if (!isDeclaredAlike(earlier, member))
        place
          .at(variantClass, member.property)
          .report(
            `another class in the table of ${type.name} declares it differently. Declare it once, above both, or rename one.`,
          );
    }
  }
  return {
    ...own,
    members: [...members.values()].flatMap((member) => unfold(place.at(type, member.property), type, member)),
    constraints: [...constraints],
  };
}

function isDeclaredAlike(a: Declared, b: Declared): boolean {
  return a === b || (b.declaration.kind === 'field' && deepEqual(a.declaration, b.declaration));
}

function isPlainColumn(member: MemberDeclaration): boolean {
  return member.kind === 'field' && member.role === 'Column' && !member.options.lazy && !member.options.role;
}

function unfold(place: Place, type: DraftType, declared: Unfolded): Unfolded[] {
  const { property, declaration, within = [], prefix = '' } = declared;
  if (declaration.kind !== 'embedded') {
    if (within.length === 0 || isPlainColumn(declaration)) return [declared];
    place.report('a value object takes only plain @Column and @Embedded fields. Move this to the entity.');
    return [];
  }
  const { json, lazy } = declaration.options;
  if (json === true) {
    const field = {
      kind: 'field',
      role: 'Column',
      type: 'jsonb',
      options: { lazy },
      embedded: declaration,
    } as const;
    return unfold(place, type, { ...declared, declaration: field });
  }
  place.checkOptions('Embedded', declaration.options, EMBEDDED);
  for (const [name, value] of Object.entries(declaration.options)) {
    if (
      value !== undefined &&
      Object.hasOwn(EMBEDDED, name) &&
      !['prefix', 'nullable', 'json'].includes(name)
    )
      place.report(`${name} is for a value object in one column. Add { json: true }, or remove it.`);
  }
  const target = targetClass(declaration);
  const inner =
    typeof target === 'function' && !within.some((each) => each.class === target)
      ? declarationsOf(target as EntityClass).members
      : [];
  if (inner.length === 0)
    place.report(
      '@Embedded needs a function that gives a class with @Column fields, and which does not embed itself.',
    );
  const embedding: Embedding = {
    property,
    class: target as EntityClass,
    nullable: declaration.options.nullable === true,
    fields: [],
  };
  type.embeddings.set(property, embedding);
  const ownPrefix = place.names.prefix(prefix, lastStep(property), declaration.options.prefix);
  return inner.flatMap((each) => {
    const field = { ...each, property: `${property}.${each.property}`, prefix: ownPrefix };
    return unfold(place.at(type, field.property), type, { ...field, within: [...within, embedding] });
  });
}

function variantFor(
  entityClass: EntityClass,
  members: readonly Member[],
  computed: readonly Field[],
  value?: string,
): EntityVariant {
  const declarations = declarationsOf(entityClass);
  return {
    class: entityClass,
    value,
    members: new Set(members),
    stored: members.filter((member) => member.kind === 'field' || member.kind === 'toOne'),
    fields: members.filter((member) => member.kind === 'field'),
    computed,
    collections: members.filter((member) => 'slot' in member),
    hooks: hooksOf(declarations),
    rules: traitsOf(declarations, 'Rule'),
  };
}

function membersOfClass(type: DraftType, entityClass: EntityClass): Member[] {
  const properties = new Set(declarationsOf(entityClass).members.map(({ property }) => property));
  return [...type.members.values()].filter((member) =>
    properties.has((member.kind === 'field' && member.within[0]?.property) || member.property),
  );
}

function computedOfClass(type: DraftType, entityClass: EntityClass): Field[] {
  return declarationsOf(entityClass).members.flatMap(({ property }) => type.computed.get(property) ?? []);
}

function canDiscriminate({ column, lazy }: Field): boolean {
  return ['text', 'varchar', 'enum'].includes(column.type.name) && !column.nullable && !lazy;
}

function buildVariants(place: Place, type: DraftType, own: ClassDeclarations): void {
  const classes = variantsOf(type.class);
  const property = own.entity!.options.discriminator;
  if (property === undefined && classes.size === 0) return;
  const common = membersOfClass(type, type.class);
  const field = common.find((member) => member.property === property);
  if (field?.kind !== 'field' || !canDiscriminate(field) || field.column.type.conversion)
    return place.report(
      "its variants need a required text or enum column to tell them apart, as in @Entity({ discriminator: 'kind' }).",
    );
  if (type.construct) place.report('construct: true cannot be combined with variants. Remove it.');
  if (classes.size === 0 || new Set(classes.values()).size < classes.size)
    place.report('it needs @Variant classes, each with a value of its own and imported before connect().');
  type.discriminator = field;
  (field.column as DraftColumn).immutable = true;
  type.variants = [...classes].map(([variantClass, value]) =>
    variantFor(variantClass, membersOfClass(type, variantClass), computedOfClass(type, variantClass), value),
  );
  for (const field of type.computed.values())
    (field.column as DraftColumn).sparse = !computedOfClass(type, type.class).includes(field);
  for (const column of type.columns as DraftColumn[])
    column.sparse ||= column.members.length > 0 && !column.members.some((member) => common.includes(member));
}

/** Unlisted, the class that extends a variant's definition is unknown, and its rows would be loaded without its methods. */
export function checkVariantsListed(root: Place, type: DraftType, listed: readonly EntityClass[]): void {
  for (const { class: variant, value } of type.variants) {
    if (declarationsOn(variant).isDefinition && !listed.includes(variant))
      root
        .at(type)
        .report(
          `its variant ${quote(value!)} is made by defineEntity(), and so must be listed. Add its class to connect({ entities }).`,
        );
  }
}

function applyImmutable(place: Place, type: DraftType, except: readonly string[]): void {
  const members = new Set<Member>();
  for (const property of except) {
    const named = type.embeddings.get(property)?.fields ?? type.members.get(property);
    if (!named)
      place.report(
        `@Immutable names ${quote(property)}, which is not mapped. ${suggest(property, type.members.keys())}`,
      );
    for (const member of [named ?? []].flat()) members.add(member);
  }
  for (const field of type.fields)
    if (field === type.version || field.role || field.onUpdate) members.add(field);
  const free = type.stored.filter((member) => members.has(member)).flatMap(columnsOf);
  for (const member of members) if (member.kind === 'keyArray') free.push(member.column);
  for (const column of type.columns as DraftColumn[]) column.immutable ||= !free.includes(column);
}

/** Completes a type whose members are all built. */
export function completeEntity(place: Place, type: DraftType, own: ClassDeclarations): void {
  type.fullVariant = variantFor(type.class, [...type.members.values()], [...type.computed.values()]);
  type.filters = traitsOf(own, 'GlobalFilter');
  for (const field of type.fields) {
    for (const embedding of field.within) (embedding.fields as Field[]).push(field);
    (field.column as DraftColumn).sparse = field.within.some(({ nullable }) => nullable);
    if (field.role !== 'tenant' && field.role !== 'deletedAt') continue;
    if (type[field.role]) place.report(`two columns have role: '${field.role}'. Keep one.`);
    type[field.role] = field;
  }
  buildVariants(place, type, own);
  for (const { except } of traitsOf(own, 'Immutable')) applyImmutable(place, type, except);
  type.hasValidators =
    type.fields.some(({ schema, column }) => schema ?? column.document?.hasValidators) ||
    everyVariant(type).some(({ rules }) => rules.length > 0);
}
