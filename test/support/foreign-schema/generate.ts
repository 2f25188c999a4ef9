// Schemas and sequences from a seed.
import fc from 'fast-check';
import { FEATURES, WATCHES_DELETES } from './features.js';
import { type Sequence, SITUATIONS, type Step, WEIGHTS } from './steps.js';
import { type Dialect, TABLE_NAMES, type Trait } from './tables.js';

export interface Trial {
  readonly traits: Trait[];
  readonly sequences: Sequence[];
}

/** Making a schema takes about as long as a sequence. A short run needs many schemas to have every feature. */
const SEQUENCES_PER_SCHEMA = Number(process.env.PROPERTY_RUNS) >= 1000 ? 5 : 2;
const MOST_EXTRA_SCHEMAS = 100;

export interface Scope {
  readonly dialect: Dialect;
  readonly features: string[];
  readonly situations: string[];
}

/** `list` has names with commas between: `plain` for none, or `-name` for all but that. Without a list, it is all. */
export function scopeOf(dialect: Dialect, list: string | undefined): Scope {
  const known = [...Object.keys(FEATURES), ...SITUATIONS];
  const names = list ? list.split(',') : [];
  for (const name of names)
    if (name !== 'plain' && !known.includes(name.replace(/^-/, '')))
      throw new Error(`"${name}" is no feature. Choose from: plain, ${known.join(', ')}`);
  const isAllBut = names.every((name) => name.startsWith('-'));
  const isWanted = (name: string) => (isAllBut ? !names.includes(`-${name}`) : names.includes(name));
  const isThere = (name: string) => FEATURES[name].dialects?.includes(dialect) ?? true;
  return {
    dialect,
    features: Object.keys(FEATURES).filter(isWanted).filter(isThere),
    situations: SITUATIONS.filter(isWanted),
  };
}

function forbids(first: Trait, second: Trait) {
  const [one, other] = [FEATURES[first.feature], FEATURES[second.feature]];
  if (first.feature === 'late' && other.needsRole) return true;
  if (first.feature === 'cascade' && second.table !== 'team' && WATCHES_DELETES.includes(second.feature))
    return true;
  if (first.table !== second.table) return false;
  const sharesGroup = one.groups?.some((group) => other.groups?.includes(group));
  return first.feature === second.feature || sharesGroup || one.excludes?.includes(second.feature);
}

const number = fc.noBias(fc.nat());
const numbers = fc.array(number, { minLength: 24, maxLength: 24 });
const step = fc.oneof(
  ...Object.entries(WEIGHTS).map(([action, weight]) => ({
    weight,
    arbitrary: fc.record({ action: fc.constant(action as Step['action']), numbers }),
  })),
);
const seedStep = fc.record({ action: fc.constant('seed' as const), numbers });
const sequence = fc
  .tuple(
    fc.boolean(),
    fc.array(seedStep, { minLength: 8, maxLength: 8 }),
    fc.array(step, { minLength: 10, maxLength: 20 }),
  )
  .map(([hasHooks, seeds, steps]) => ({ hasHooks, steps: [...seeds, ...steps] }));

/** `leading`, and up to four more features, half of them on the same table. */
function traitsFrom(dialect: Dialect, features: string[], leading: string, choices: number[]) {
  const pick = <T>(items: T[]) => items[choices.pop()! % items.length];
  const traits: Trait[] = [];
  const wanted = [leading, ...Array.from({ length: pick([0, 1, 2, 3, 4]) }, () => pick(features))];
  for (const feature of ['declared', 'late'])
    if (features.includes(feature) && pick([true, false, false, false, false])) wanted.push(feature);
  for (const feature of wanted) {
    const tables = FEATURES[feature].tables?.(dialect) ?? TABLE_NAMES;
    const joinsFirst = pick([true, false]) && tables.includes(traits[0]?.table);
    const trait = { feature, table: joinsFirst ? traits[0].table : pick(tables) };
    if (!traits.some((other) => forbids(trait, other) || forbids(other, trait))) traits.push(trait);
  }
  return traits;
}

const trial = fc.noBias(
  fc.tuple(numbers, fc.array(sequence, { minLength: SEQUENCES_PER_SCHEMA, maxLength: SEQUENCES_PER_SCHEMA })),
);

/** The features take turns to lead a schema. Those that are still `neglected` then get a few more turns. */
export function* trials(
  { dialect, features, situations }: Scope,
  { numRuns, seed }: { numRuns: number; seed: number },
  neglected: () => string[],
): Generator<Trial> {
  const planned = Math.ceil(numRuns / SEQUENCES_PER_SCHEMA);
  const seeds = fc.sample(number, { seed, numRuns: planned + MOST_EXTRA_SCHEMAS });
  for (const [at, ownSeed] of seeds.entries()) {
    const leaders = at < planned ? features : neglected();
    if (at >= planned && leaders.length === 0) return;
    const [[choices, sequences]] = fc.sample(trial, { seed: ownSeed, numRuns: 1 });
    yield {
      traits: leaders.length > 0 ? traitsFrom(dialect, features, leaders[at % leaders.length], choices) : [],
      sequences: sequences.map((each) => ({ ...each, situations })),
    };
  }
}

export const sequencesToCover = ({ features }: Scope) => Math.max(features.length, 30) * SEQUENCES_PER_SCHEMA;
