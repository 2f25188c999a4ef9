import fc from 'fast-check';

// A world is plain data, as it is stored. A row's key is its index. `entities.ts` has the mapping.

export const TO_ONE = { person: 'boss', note: 'author' };
/** The type of each collection's members. */
export const COLLECTIONS = {
  person: {
    reports: 'person',
    notes: 'note',
    remarks: 'note',
    clubs: 'club',
    favourites: 'club',
    readings: 'note',
    following: 'person',
    followers: 'person',
  },
  club: { people: 'person', fans: 'person', remarks: 'note', pins: 'note', agenda: 'note' },
  note: { readers: 'person', pinners: 'club', meetings: 'club' },
};
/** Those, and the array in JSON. */
export const listsOf = (type: string): Record<string, string> => ({ ...COLLECTIONS[type], parts: 'part' });
/** The two form a circle. */
export const EAGER = { note: 'subject', club: 'agenda' };

const [PEOPLE, NOTES, CLUBS] = [9, 12, 4];

/** Notes have UUIDs, in the order of their indexes. */
export const keyOf = (type: string, id: number) =>
  type === 'note' ? `0190abcd-0000-7000-8000-${id.toString(16).padStart(12, '0')}` : id;
export const indexOf = (key) => (typeof key === 'string' ? parseInt(key.slice(-12), 16) : key);

const orNull = (values) => fc.option(values, { nil: null, freq: 5 });
const rarely = fc.nat(6).map((n) => n === 6);
const spans = fc
  .tuple(orNull(fc.nat(4)), orNull(fc.nat(4)), fc.constantFrom('[)', '[]', '(]', '()'), rarely)
  .map(([a, b, bounds, isEmpty]: any[]) => {
    if (isEmpty) return { lower: null, upper: null, bounds: 'empty' };
    return b !== null && a > b ? { lower: b, upper: a, bounds } : { lower: a, upper: b, bounds };
  });
export const VALUES = {
  id: fc.nat(PEOPLE - 1),
  name: fc.constantFrom('a', 'b', 'c'),
  score: fc.integer({ min: -1, max: 3 }),
  size: fc.nat(2),
  price: fc.constantFrom(0.1, 0.2, 0.3, 1, 2, 10.05),
  code: fc.constantFrom(-2, -4, -6),
  span: spans,
  // People and clubs have the same keys, and no club has the last.
  subject: fc.record({ type: fc.constantFrom('person', 'club'), id: fc.nat(CLUBS) }),
};

/** Any key may be missing, and other programs put numbers in quotes. */
const quoted = (values) => fc.oneof(values, values.map(String));
const orMissing = (values) => fc.option(values, { nil: undefined, freq: 5 });
const parts = fc.record({
  name: orMissing(orNull(VALUES.name)),
  score: orMissing(orNull(quoted(fc.oneof(VALUES.score, VALUES.score, fc.constant(10))))),
  price: orMissing(orNull(quoted(VALUES.price))),
  size: fc.option(VALUES.size, { nil: undefined, freq: 2 }),
});

const scope = { isDeleted: rarely, isForeign: rarely };
const position = fc.constantFrom(-1, 0, 2, 10);
const links = (count: number, more = {}) =>
  fc.uniqueArray(fc.record({ to: fc.nat(count - 1), ...more }), { selector: ({ to }) => to, maxLength: 4 });
const rows = (length: number, more = {}) =>
  fc.array(
    fc.record({
      name: orNull(VALUES.name),
      score: orNull(VALUES.score),
      price: orNull(VALUES.price),
      code: orNull(VALUES.code),
      span: orNull(VALUES.span),
      home: orNull(parts),
      parts: orNull(fc.array(parts, { maxLength: 3 })),
      ...scope,
      ...more,
    }),
    { minLength: length, maxLength: length },
  );

/** Anyone may be anyone's boss, their own too, so most worlds have a cycle. An array may hold a key that no row has. */
export const worlds = fc.noBias(
  fc.record({
    person: rows(PEOPLE, {
      boss: orNull(VALUES.id),
      clubs: links(CLUBS),
      favourites: links(CLUBS + 1),
      readings: links(NOTES, { position, ...scope }),
      following: links(PEOPLE, { hasDeletedTwin: fc.boolean(), ...scope }),
    }),
    note: rows(NOTES, { author: orNull(VALUES.id), subject: orNull(VALUES.subject) }),
    club: rows(CLUBS, { pins: links(NOTES + 1), agenda: links(NOTES, { position }) }),
  }),
);
