import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Engine, supports } from '../database.js';
import { answer } from './answers.js';
import { ask } from './asking.js';
import { CALLERS, questions } from './questions.js';
import { useWorlds } from './tables.js';
import { worlds } from './world.js';
import { PROPERTY_TIMEOUT, runs } from '../random.js';

const callers = Array.from({ length: CALLERS }, (_, i) => i);
const distinct = (values: unknown[]) => new Set(values.map((value) => JSON.stringify(value))).size;

export function checkRandomQueries(engine: Engine, worldCount: number) {
  const t = useWorlds(engine);

  /** Checks about ten questions of each random world, and gives how many there were. */
  async function forAll(times: number, check: (world, question) => Promise<void>) {
    let count = 0;
    const property = fc.asyncProperty(
      fc.array(questions(supports(engine, 'ranges')), { minLength: 1, maxLength: 19, size: 'max' }),
      worlds,
      async (some, world) => {
        await t.store(world);
        for (const question of some) await check(world, question);
        count += some.length;
      },
    );
    await fc.assert(property, { ...runs(times), unbiased: true });
    return count;
  }

  test('give what an evaluator in memory gives', { timeout: PROPERTY_TIMEOUT }, async () => {
    let telling = 0;
    const count = await forAll(worldCount, async (world, question) => {
      const expected = answer(world, question, 0);
      expect(await ask(t.session(), t.classes, question, 0)).toEqual(expected);
      if (distinct([expected, answer({ person: [], note: [], club: [] }, question, 0)]) > 1) telling++;
    });
    // Queries that find nothing would prove little.
    expect(telling / count).toBeGreaterThan(0.5);
  });

  test('give in one tick what each gives alone', { timeout: PROPERTY_TIMEOUT }, async () => {
    let [telling, sharable, shared] = [0, 0, 0];
    const count = await forAll(Math.ceil(worldCount / 3), async (_, question) => {
      // A session of its own for each, or the first would load the eager relations for all.
      const [apart, together] = [callers.map(() => t.session()), t.session()];
      const alone: unknown[] = [];
      for (const caller of callers) alone.push(await ask(apart[caller], t.classes, question, caller));
      expect(await Promise.all(callers.map((caller) => ask(together, t.classes, question, caller)))).toEqual(
        alone,
      );
      if (distinct(alone) > 1) telling++;
      // A `load` starts when its query has ended, which need not be in one tick for all.
      if (question.end === 'load') return;
      sharable++;
      // One caller may have more pages or eager levels than the others, and has those to itself.
      const counts = apart.map((session) => session.statistics().statements);
      const half = counts.reduce((a, b) => a + b) / 2;
      if (together.statistics().statements <= Math.max(half, ...counts)) shared++;
    });
    expect(telling / count).toBeGreaterThan(0.25);
    expect(shared / sharable).toBeGreaterThan(0.85);
  });
}
