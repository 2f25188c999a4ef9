import { strictlySame } from '../mapping/codecs/codec.js';
import type { EntityType, EntityVariant, StoredMember } from '../mapping/model.js';
import { isErrorOf } from '../util/built-ins.js';
import { isBlanked, isEdited, toOneShows } from './diff.js';
import { type EntityState, peek, type Properties, type Row } from './state.js';
import { loadsApart } from './unloaded.js';

// Straight-line code for the loops that run once for each row. A loop over members would meet every class at one
// place, where the engine can cache no property access. Names enter the code only as JSON strings.

export interface RowCode {
  /** The class that it was made for. After a reload, the type has another. */
  readonly class: EntityType['class'];
  /** Makes an instance with its fields set from a row that has every eager column, and its to-ones `undefined`. */
  readonly construct: ((row: Row) => Properties) | undefined;
  /** The members that do not show what the row has: edited ones, and those set to `undefined`. */
  readonly deviating: (state: EntityState) => readonly StoredMember[];
  /** The members that are `undefined`, of an entity that is no reference. */
  readonly unset: (entity: object) => readonly StoredMember[];
}

const NONE: readonly never[] = [];

/** `push` would make room for 17. */
function plus(list: readonly StoredMember[], member: StoredMember): StoredMember[] {
  return list.length === 0 ? [member] : list.length === 1 ? [list[0], member] : [...list, member];
}

/** Gives nothing where the runtime forbids making code from text. */
function generate<F>(scope: Record<string, unknown>, body: string): F | undefined {
  try {
    // oxlint-disable-next-line typescript/no-implied-eval
    return new Function(...Object.keys(scope), `'use strict';\n${body}`)(...Object.values(scope)) as F;
  } catch (error) {
    if (isErrorOf(error, EvalError)) return undefined;
    throw error;
  }
}

function access(object: string, { property }: StoredMember): string {
  return `${object}[${JSON.stringify(property)}]`;
}

function constantsFor<T>(name: string, values: readonly T[]): Record<string, T> {
  return Object.fromEntries(values.map((value, i) => [`${name}${i}`, value]));
}

function compileConstruct(type: EntityType): RowCode['construct'] {
  const prototype = type.class.prototype as object;
  const members = type.stored.filter((member) => member.kind === 'toOne' || !member.lazy);
  if (type.otherKeyToOnes.length > 0) return undefined;
  // An inherited accessor would catch a plain assignment.
  if (type.construct || type.discriminator || members.some(({ property }) => property in prototype))
    return undefined;
  const codecs = members.map((member) => (member.kind === 'field' ? member.column.codec : undefined));
  const lines = members.map((member, i) => {
    if (member.kind === 'toOne') return `${access('this', member)} = undefined;`;
    const cell = `row[${member.column.index}]`;
    return `${access('this', member)} = ${codecs[i]!.decode ? `${cell} === null ? null : codec${i}.decode(${cell})` : cell};`;
  });
  return generate(
    { prototype, ...constantsFor('codec', codecs) },
    `function Entity(row) {\n${lines.join('\n')}\n}\nEntity.prototype = prototype;\nreturn (row) => new Entity(row);`,
  );
}

function deviates(state: EntityState, member: StoredMember): boolean {
  return isEdited(state, member) || isBlanked(state, member);
}

/** The code that tests whether the member at position `i` deviates. */
function deviationTest(member: StoredMember, i: number): string {
  const value = access('entity', member);
  if (loadsApart(member)) return `deviates(state, member${i})`;
  if (member.kind === 'toOne') return `!toOneShows(member${i}, ${value}, row)`;
  if (member.column.codec.readsAsNull) return `deviates(state, member${i})`;
  const cell = `row[${member.column.index}]`;
  if (member.column.codec.same === strictlySame) return `${value} !== ${cell}`;
  return `(value = ${value}) === null || value === undefined || ${cell} === null ? value !== ${cell} : !codec${i}.same(value, ${cell})`;
}

function compileDeviating({ stored: members }: EntityVariant): RowCode['deviating'] {
  const interpreted = (state: EntityState): StoredMember[] =>
    members.filter((member) => deviates(state, member));
  const codecs = members.map((member) => (member.kind === 'field' ? member.column.codec : undefined));
  const lines = members.map(
    (member, i) => `if (${deviationTest(member, i)}) found = plus(found, member${i});`,
  );
  const scope = {
    NONE,
    plus,
    interpreted,
    deviates,
    toOneShows,
    ...constantsFor('member', members),
    ...constantsFor('codec', codecs),
  };
  const body = `return (state) => {
        if (state.status !== 'loaded') return interpreted(state);
        const { entity, row } = state;
        let found = NONE, value;
        ${lines.join('\n')}
        return found;
      };`;
  return generate(scope, body) ?? interpreted;
}

function compileUnset({ stored: members }: EntityVariant): RowCode['unset'] {
  const lines = members.map((member, i) => {
    const value = loadsApart(member) ? `peek(entity, member${i}.property)` : access('entity', member);
    return `if (${value} === undefined) found = plus(found, member${i});`;
  });
  const scope = { NONE, plus, peek, ...constantsFor('member', members) };
  const body = `return (entity) => {\nlet found = NONE;\n${lines.join('\n')}\nreturn found;\n};`;
  return (
    generate(scope, body) ??
    ((entity) => members.filter(({ property }) => peek(entity, property) === undefined))
  );
}

const cache = new WeakMap<EntityVariant, RowCode>();

export function rowCodeOf(type: EntityType, variant: EntityVariant): RowCode {
  const known = cache.get(variant);
  if (known?.class === type.class) return known;
  const code = {
    class: type.class,
    construct: compileConstruct(type),
    deviating: compileDeviating(variant),
    unset: compileUnset(variant),
  };
  cache.set(variant, code);
  return code;
}
