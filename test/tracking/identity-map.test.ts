import fc from 'fast-check';
import { PrimaryKey } from 'sluice-orm';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';

const Peg = entity('peg', { id: PrimaryKey('integer') });
const t = useDatabase([Peg], { engine: 'sqlite' });

test('a session has one instance for each key, in whatever order the keys come and go', () => {
  const key = fc.integer({ min: -20, max: 40 });
  const steps = fc.array(fc.tuple(key, fc.constantFrom('refer', 'refer', 'refer', 'detach')));
  fc.assert(
    fc.property(fc.uniqueArray(key, { maxLength: 30, size: 'max' }), steps, (rising, later) => {
      const session = t.db.session();
      const held = new Map(rising.toSorted((a, b) => a - b).map((id) => [id, session.reference(Peg, id)]));
      const seen = new Set(held.values());
      for (const [id, peg] of held) expect(session.reference(Peg, id)).toBe(peg);
      for (const [id, step] of later) {
        const peg = session.reference<any>(Peg, id);
        expect([peg.id, held.has(id) ? peg === held.get(id) : !seen.has(peg)]).toEqual([id, true]);
        seen.add(peg);
        held.set(id, peg);
        if (step === 'detach' && held.delete(id)) session.detach(peg);
      }
    }),
    { seed: 1, numRuns: 200 },
  );
});
