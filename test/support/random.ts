import fc from 'fast-check';

/** Property tests run `quick` cases from a fixed seed, unless PROPERTY_RUNS and PROPERTY_SEED say otherwise. */
export function runs(quick: number) {
  return {
    numRuns: Number(process.env.PROPERTY_RUNS ?? quick),
    seed: Number(process.env.PROPERTY_SEED ?? 1),
  };
}

export const PROPERTY_TIMEOUT = process.env.PROPERTY_RUNS ? 3_600_000 : 120_000;

export function seededRandom(seed: number) {
  const pool = fc.sample(fc.noBias(fc.nat()), { seed, numRuns: 100_003 });
  let next = 0;
  const below = (limit: number) => pool[next++ % pool.length] % limit;
  return {
    below,
    shuffle<T>(items: T[]) {
      for (let i = items.length - 1; i > 0; i--) {
        const j = below(i + 1);
        [items[i], items[j]] = [items[j], items[i]];
      }
      return items;
    },
  };
}
