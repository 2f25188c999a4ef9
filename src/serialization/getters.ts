import { isEntity, membersAlong } from '../criteria/keys.js';
import { describeValue, invalidOptions, quote, SluiceError, suggest } from '../errors.js';
import { nameOf } from '../mapping/class-names.js';
import { isPlainObject, jsonNull } from '../mapping/codecs/json.js';
import { declarationsOf } from '../mapping/declarations.js';
import { isDocument } from '../mapping/documents/paths.js';
import { hasOwnToJson } from '../mapping/json-method.js';
import type { Document, EntityType } from '../mapping/model.js';
import { everyVariant } from '../mapping/model-facts.js';
import type { EntityClass } from '../mapping/options.js';
import { isBytes, isRootPrototype } from '../util/built-ins.js';
import { bytesToHex, hexToBase64 } from '../util/bytes.js';

function gettersOf({ prototype }: EntityClass): string[] {
  const names: string[] = [];
  for (let at = prototype as object; !isRootPrototype(at); at = Object.getPrototypeOf(at) as object)
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(at)))
      if ('get' in member) names.push(name);
  return names;
}

/** The steps of a path that leads through relations and value objects to a getter. */
export function readGetterPath(root: EntityType, path: string): string[] {
  const steps = path.split('.');
  let type = root;
  let within = '';
  let document: Document | undefined;
  for (const step of steps.slice(0, -1)) {
    if (type.embeddings.has(within + step)) within += `${step}.`;
    else {
      const [member] = membersAlong(type, within + step);
      if (isDocument(member)) {
        [document, within] = [member.column.document, `${within}${step}.`];
        continue;
      }
      if (member.kind === 'field')
        throw invalidOptions(`The getter ${quote(path)} lies in a column, which serialize() writes whole.`);
      [type, within] = [member.target, ''];
    }
  }
  const embedding = document ?? type.embeddings.get(within.slice(0, -1));
  const classes = embedding ? [embedding.class] : everyVariant(type).map((variant) => variant.class);
  // What is mapped has a getter too, as its guard.
  const isMapped = (name: string): boolean =>
    document?.fields.has(name) ??
    [type.members, type.embeddings, type.computed].some((names) => names.has(within + name));
  const getters = classes.flatMap(gettersOf).filter((name) => !isMapped(name));
  const name = steps.at(-1)!;
  if (getters.includes(name)) return steps;
  const remedy = isMapped(name) ? 'It is mapped, so name it in { fields }.' : suggest(name, getters);
  throw invalidOptions(`${nameOf(classes[0])} has no getter ${quote(name)}. ${remedy}`.trimEnd());
}

export function isGetterPath(root: EntityType, path: unknown): boolean {
  if (typeof path !== 'string') return false;
  try {
    readGetterPath(root, path);
    return true;
  } catch (error) {
    if (error instanceof SluiceError) return false;
    throw error;
  }
}

export interface GetterContext {
  readonly type: EntityType;
  readonly getter: string;
  readonly withHidden: boolean;
  readonly entityToJson: (entity: object) => unknown;
}

function isHiddenIn(value: object, name: string): boolean {
  return (
    !isPlainObject(value) &&
    declarationsOf(value.constructor as EntityClass).members.some(
      ({ property, declaration }) =>
        property === name && 'hidden' in declaration.options && declaration.options.hidden,
    )
  );
}

/** What a getter gave, in the JSON forms that columns have. No column says what it is, so the value decides. */
export function getterToJson(value: unknown, context: GetterContext, outer: readonly object[] = []): unknown {
  if (value === null || value === jsonNull) return null;
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
  if (value === undefined || typeof value === 'string' || typeof value === 'boolean') return value;
  const { type, getter, withHidden, entityToJson } = context;
  const refusal = (what: string): Error =>
    invalidOptions(`The getter ${type.name}.${getter} gives ${what}, which JSON cannot hold.`);
  if (typeof value !== 'object') throw refusal(describeValue(value));
  if (outer.includes(value)) throw refusal('an object that contains itself');
  const inner = (each: unknown): unknown => getterToJson(each, context, [...outer, value]);
  if (isBytes(value)) return hexToBase64(bytesToHex(value));
  if (Array.isArray(value)) return value.map((item) => inner(item) ?? null);
  if (isEntity(value)) return entityToJson(value);
  if (hasOwnToJson(value)) return inner(value.toJSON());
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (tag !== 'Object') throw refusal(`a ${tag}`);
  return Object.fromEntries(
    Object.entries(value)
      .filter(([name]) => withHidden || !isHiddenIn(value, name))
      .map(([name, each]) => [name, inner(each)] as const)
      .filter(([, each]) => each !== undefined),
  );
}
