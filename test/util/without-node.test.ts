import { createHash, createSecretKey } from 'node:crypto';
import { inspect, isDeepStrictEqual } from 'node:util';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withoutValue } from '../../src/errors/redaction.js';
import { withHash } from '../../src/mapping/naming.js';
import { deepEqual } from '../../src/util/deep-equal.js';

// What stands in for Node's own functions in the layers that browsers run, with those functions as the oracle.

const RUNS = { seed: 1, numRuns: 300 };

test('deepEqual agrees with isDeepStrictEqual', () => {
  const kinds = { withDate: true, withMap: true, withSet: true, withTypedArray: true, withBigInt: true };
  const odd = { withBoxedValues: true, withNullPrototype: true, withSparseArray: true };
  const few = { key: fc.constantFrom('a', 'b'), values: [fc.constantFrom(0, -0, NaN, '', undefined, null)] };
  const value = fc
    .anything({ ...kinds, ...odd, ...few, maxDepth: 2, maxKeys: 2 })
    .filter((each) => !/Invalid Date/.test(inspect(each, { depth: null })));
  const pairs = fc.oneof(fc.clone(value, 2), fc.tuple(value, value));
  fc.assert(
    fc.property(pairs, ([a, b]) => deepEqual(a, b) === isDeepStrictEqual(a, b)),
    RUNS,
  );
});

test('deepEqual tells classes apart, follows circles, and does not mind the realm', () => {
  const circle = (n: number) => {
    const each: any = { n };
    return Object.assign(each, { each });
  };
  expect(deepEqual(circle(1), circle(1))).toBe(true);
  expect(deepEqual(circle(1), circle(2))).toBe(false);
  expect(
    deepEqual(
      new (class {
        n = 1;
      })(),
      { n: 1 },
    ),
  ).toBe(false);
  const foreign = runInNewContext('({ list: [new Date(1), new Map([[1, new Uint8Array(1)]])] })');
  expect(deepEqual(foreign, { list: [new Date(1), new Map([[1, new Uint8Array(1)]])] })).toBe(true);
  expect(deepEqual(foreign, { list: [new Date(2), new Map([[1, new Uint8Array(1)]])] })).toBe(false);
});

const tagged = (base: any) =>
  class extends base {
    get [Symbol.toStringTag]() {
      return 'Mine';
    }
  } as any;
const [Day, Table, List, Bytes] = [Date, Map, Array, Uint8Array].map(tagged);

test.for<[string, (n: number) => unknown]>([
  ['a date with a tag of its own', (n) => new Day(n)],
  ['a map with a tag of its own', (n) => new Table([[0, n]])],
  ['an array with a tag of its own', (n) => new List(n)],
  ['bytes with state', (n) => Object.assign(new Bytes(1), { n })],
  ['a part of a buffer', (n) => new DataView(Uint8Array.of(0, 1, 2).buffer, n, 1)],
  ['an object with the tag of a map', (n) => ({ [Symbol.toStringTag]: 'Map', n })],
  ['a secret key', (n) => createSecretKey(Uint8Array.of(n))],
  ['several errors', (n) => new AggregateError([n])],
  [
    'an unlisted property',
    (n) => Object.defineProperty({ a: 1, b: 1 }, n === 1 ? 'a' : 'b', { enumerable: false }),
  ],
])('deepEqual sees into %s', ([, make]) => {
  for (const compare of [deepEqual, isDeepStrictEqual])
    expect([compare(make(1), make(1)), compare(make(1), make(2))]).toEqual([true, false]);
});

test('a name ends in the SHA-256 of its identity, and is cut by its bytes', () => {
  const hashed = (text: string) => `_${createHash('sha256').update(text).digest('hex').slice(0, 8)}`;
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), (text) => withHash('é😀é', text, 16) === `é😀${hashed(text)}`),
    RUNS,
  );
});

class Private {
  readonly #text = 'swordfish';
  [inspect.custom]() {
    return { text: this.#text };
  }
}

test.for<[string, unknown]>([
  ['a map in a set', new Set([new Map([['key', ['swordfish']]])])],
  ['a key', { swordfish: 1 }],
  ['a URL', new URL('https://example.com/swordfish')],
  ['an error and its cause', new Error('no', { cause: 'swordfish' })],
  ['a pattern', /swordfish/],
  ['bytes', { bytes: Buffer.from('swordfish') }],
  ['an object that prints itself', [new Private()]],
  ['an object without a prototype', Object.assign(Object.create(null), { text: 'a\nswordfish' })],
])('a message loses the words that it took from %s', ([, value]) => {
  expect(withoutValue('cannot read swordfish', value)).toBe('cannot read [hidden]');
});
