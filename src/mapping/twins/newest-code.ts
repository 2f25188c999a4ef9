import { useCustomType } from '../codecs/custom.js';
import {
  declarationsOf,
  type Declared,
  declareVariant,
  hooksOf,
  targetClass,
  traitsOf,
  variantsOf,
} from '../declarations.js';
import { announceValueObjects } from '../mapped-classes.js';
import type { Document, EntityType, Field } from '../model.js';
import { everyVariant } from '../model-facts.js';
import type { EntityClass } from '../options.js';
import { awaitsSubclass } from './comparison.js';
import { newestOf, prepareTwin } from './definitions.js';
import { acceptTwin } from './recognition.js';

// A model is built once, and has the functions of the classes that it was built from. Twins have the same mapping, so
// their functions can take those places. These are the only parts of a built model that change.

function replace<T extends object>(part: T, changes: Partial<T>): void {
  Object.assign(part, changes);
}

function updateField(field: Field, { declaration }: Declared): void {
  if (declaration.kind === 'computed') return field.column.derivation!.useFormula!(declaration.formula);
  if (declaration.kind === 'embedded') {
    updateDocument(field.column.document!, targetClass(declaration) as EntityClass);
  } else if (declaration.kind === 'field') {
    // Without a function of its own, a field may have that of its role.
    const { onCreate = field.onCreate, onUpdate = field.onUpdate } = declaration.options as Partial<Field>;
    replace(field, { onCreate, onUpdate });
    if (typeof declaration.type === 'object') useCustomType(field.column.codec, declaration.type);
  } else return;
  replace(field, { schema: declaration.options.schema });
}

function updateDocument(document: Document, valueClass: EntityClass): void {
  replace(document, { class: valueClass });
  for (const declared of declarationsOf(valueClass).members)
    updateField(document.fields.get(declared.property)!, declared);
}

function updateMembers(type: EntityType, members: readonly Declared[], within = ''): void {
  for (const declared of members) {
    const path = within + declared.property;
    const embedding = type.embeddings.get(path);
    const member = type.members.get(path) ?? type.computed.get(path);
    if (embedding && declared.declaration.kind === 'embedded') {
      replace(embedding, { class: targetClass(declared.declaration) as EntityClass });
      updateMembers(type, declarationsOf(embedding.class).members, `${path}.`);
    } else if (member?.kind === 'field') updateField(member, declared);
  }
}

/** A variant in a file of its own is reloaded without its entity, and its rows are loaded without its being named. */
function acceptVariants(type: EntityType, root: EntityClass): void {
  const declared = [...variantsOf(root)];
  for (const { class: known, value } of type.variants) {
    const claimants = declared.filter(([, each]) => each === value).map(([each]) => each);
    const latest = claimants.at(-1);
    if (!latest || awaitsSubclass(known, latest) || claimants.some(({ name }) => name !== latest.name))
      continue;
    acceptTwin(type, latest);
    // A class of `defineEntity` has no name yet when it is declared, and so has not replaced its earlier self.
    if (claimants.length > 1) declareVariant(latest, value!);
  }
}

/** Has a type make instances of the newest twins of its classes, and call their functions. */
export function useNewestCode(type: EntityType): void {
  const root = newestOf(type.class);
  acceptVariants(type, root);
  const variants = everyVariant(type);
  if (variants.every((variant) => variant.class === newestOf(variant.class))) return;
  prepareTwin(root);
  replace(type, { class: root, filters: traitsOf(declarationsOf(root), 'GlobalFilter') });
  // The entity goes last: a variant that the newest bundle lacks has inherited older functions.
  for (const variant of variants.toReversed()) {
    const newest = newestOf(variant.class);
    const declarations = declarationsOf(newest);
    replace(variant, { class: newest, hooks: hooksOf(declarations), rules: traitsOf(declarations, 'Rule') });
    updateMembers(type, declarations.members);
  }
  announceValueObjects(type);
}
