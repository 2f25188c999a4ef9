import { Column, Entity, ManyToOne, PrimaryKey, sql } from 'sluice-orm';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';

const NAMES = ['a"]; throw 1; //', "it's", '${x}`', 'line\n\u2028end', 'back\\slash'];

describe.each(['generated', 'interpreted'])('%s code', (mode) => {
  @Entity('odd')
  class Odd {
    @PrimaryKey('integer') id!: number;
    @Column('timestamptz', { default: sql`now()` }) at!: Date;
    @ManyToOne(() => Odd, { nullable: true }) twin!: Odd | null;
  }
  NAMES.forEach((name, i) => Column('text', { name: `c${i}` })(Odd.prototype, name));
  const t = useDatabase([Odd]);
  afterEach(() => vi.unstubAllGlobals());

  test('treats the names of properties as text, and sees each kind of change', async () => {
    const refuse = vi.fn(function () {
      throw new EvalError('forbidden');
    });
    if (mode === 'interpreted') vi.stubGlobal('Function', refuse);
    const data = Object.fromEntries(NAMES.map((name) => [name, name]));
    const made = await t.db.withSession((session) =>
      session.repository(Odd).create({ id: 1, ...data } as any),
    );
    expect([made.at instanceof Date, made.twin]).toEqual([true, null]);

    const session = t.db.session();
    const odd = await session.repository(Odd).getOrThrow(1);
    expect(odd).toEqual(made);
    expect(await session.plan()).toEqual([]);
    odd[NAMES[0]] = 'changed';
    odd.at.setTime(0);
    odd.twin = odd;
    await session.flush();
    expect(await t.rows(sql`select c0, at, twin_id from odd`)).toEqual([['changed', new Date(0), 1]]);
    expect(refuse.mock.calls.length > 0).toBe(mode === 'interpreted');
  });
});
