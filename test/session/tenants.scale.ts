import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';
import { useTenants } from '../support/tenant-property.js';

describe('every operation of a tenant', { timeout: PROPERTY_TIMEOUT }, () => {
  const { check, inTurn, names, succeeded } = useTenants('sqlite');

  // An operation that always fails would keep the property without trying anything.
  test('succeeds on its own rows', async () => {
    const left = () => names.filter((name) => !succeeded.has(name));
    // Several share a seed, until only those are left that another has got in the way of.
    for (const size of [10, 1])
      for (const pair of [
        [1, 3],
        [7, 1],
        [5, 1],
        [1, 7],
      ])
        for (const todo = left(); todo.length > 0;) await check(inTurn(todo.splice(0, size), [pair]));
    expect(left()).toEqual([]);
  });

  test("leaves another's rows alone", () =>
    check(
      inTurn(names, [
        [2, 4],
        [1, 2],
      ]),
    ));
});

describe('tenants with every mapping on pglite', { timeout: PROPERTY_TIMEOUT }, () => {
  const { check, steps } = useTenants('pglite');

  test('never see, change or learn of a row of another, whatever they do', () =>
    fc.assert(fc.asyncProperty(steps, check), runs(3)));
});
