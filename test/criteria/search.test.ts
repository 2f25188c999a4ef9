import fc from 'fast-check';
import { Column, Entity, gt, matches, not, parseCriteria, PrimaryKey, UnsupportedError } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { engines, useDatabase } from '../support/database.js';
import { runs } from '../support/random.js';

@Entity('note')
class Note {
  @PrimaryKey('integer') id!: number;
  @Column('varchar', { length: 200, nullable: true }) title!: string | null;
  @Column('text', { nullable: true }) body!: string | null;
}

const { seed, numRuns } = runs(60);

const word = fc.constantFrom('cat', 'Cat', 'cats', 'dog', 'DOG', 'or', 'the', 'r2');
const joined = (part, gaps: string[]) =>
  fc.array(fc.tuple(part, fc.constantFrom(...gaps)), { maxLength: 5 }).map((parts) => parts.flat().join(''));
const prose = fc.option(joined(word, [' ', ', ', '! ', '\n', ' (']));
const term = fc.oneof(
  word,
  word,
  word.map((each) => `-${each}`),
  fc.constantFrom('or', 'OR', '"', '-"', '-', '$'),
);
const searches = joined(term, [' ', ' ', ' ', '" ', ', ', ' & ', ') ']);

describe.each(engines('sqlite', 'mariadb'))('search on %s', (engine) => {
  const postgres = useDatabase([Note]);
  const t = useDatabase([Note], { engine });
  const notes = ({ db }) => db.session().repository(Note);
  const store = (database, rows) =>
    notes(database).insert(rows.map(([title, body], id) => ({ id, title, body })));
  const found = async (database, criteria, order: any = []) =>
    (
      await notes(database)
        .where(criteria)
        .orderBy([order, { id: 'asc' }])
        .select('id')
    ).map(({ id }) => id);

  test("finds what PostgreSQL finds with the language 'simple'", async () => {
    const rows = fc.sample(fc.tuple(prose, prose), { seed, numRuns: 60 });
    for (const database of [postgres, t]) await store(database, rows);
    for (const text of fc.sample(searches, { seed, numRuns })) {
      const search = matches(['title', 'body'], text, { language: 'simple' });
      expect(await found(t, search), text).toEqual(await found(postgres, search));
    }
  });

  test('finds whole words of any script in any case, and takes no sign for a pattern', async () => {
    await store(t, [['Élan ПРИВЕТ'], ['elan'], ['élans'], ['e-mail (a+) 100%'], [null]]);
    const having = (text) => found(t, { title: matches(text) });
    expect(await having('éLAN привет')).toEqual([0]);
    expect(await having('lan')).toEqual([]);
    expect(await having('e-mail')).toEqual([3]);
    expect(await having(`.* \\ [ ' %`)).toEqual([]);
    expect(await found(t, { title: not(matches('elan')) })).toEqual([0, 2, 3, 4]);
    const asked = parseCriteria(
      Note,
      { title: { $matches: 'elan or mail' } },
      { allow: { title: ['$matches'] } },
    );
    expect(await found(t, asked)).toEqual([1, 3]);
  });

  test('puts earlier properties, more words and repeats first, and pages by that order', async () => {
    await store(t, [
      ['x', 'cat'],
      ['x', 'cat, cat and cat'],
      ['cat', null],
      ['dog cat', 'x'],
      ['x', 'cat'],
      [null, 'bird'],
    ]);
    const search = matches(['title', 'body'], 'cat or dog');
    expect(await found(t, search, search)).toEqual([3, 2, 1, 0, 4]);
    const scored = notes(t)
      .query()
      .compute((note) => ({ score: note.body.relevanceTo('cat') }));
    const best = await scored
      .where({ score: gt(0) })
      .orderBy({ score: 'desc', id: 'asc' })
      .select('id');
    expect(best).toEqual([{ id: 1 }, { id: 0 }, { id: 4 }]);
    const seen: number[] = [];
    let after: string | undefined;
    do {
      const page = await notes(t).where(search).orderBy(search).cursorPage({ size: 2, after });
      seen.push(...page.items.map(({ id }) => id));
      after = page.next ?? undefined;
    } while (after);
    expect(seen).toEqual([3, 2, 1, 0, 4]);
    expect(await found(t, {}, matches(['title'], '-cat'))).toEqual([0, 1, 2, 3, 4, 5]);
  });

  test('takes the longest search', async () => {
    const text = Array.from({ length: 500 }, (_, i) => String.fromCodePoint(0x4e00 + i)).join(' ');
    await store(t, [
      ['x', text],
      ['x', text.slice(2)],
    ]);
    const search = matches(['title', 'body'], text);
    expect(await found(t, search, search)).toEqual([0]);
  });

  test('refuses a language whose stems it does not know', async () => {
    await expect(found(t, { title: matches('chat', { language: 'french' }) })).rejects.toThrow(
      UnsupportedError,
    );
  });
});
