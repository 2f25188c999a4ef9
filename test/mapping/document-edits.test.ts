import { Column, Embedded, Entity, PrimaryKey, serialize, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

class Note {
  @Column('text') text!: string;
  @Column('text', { hidden: true, default: 'nobody' }) author!: string;
}
class Line {
  @Column('text') sku!: string;
  @Column('numeric', { precision: 8, scale: 2, nullable: true }) price!: string | null;
  @Column('numeric', { precision: 8, scale: 2, array: true, nullable: true }) taxes!: string[] | null;
  @Column('text', { nullable: true, hidden: true }) promo!: string | null;
  @Embedded(() => Note, { array: true }) notes!: Note[];
}
@Entity('cart')
class Cart {
  @PrimaryKey('integer') id!: number;
  @Column('text', { nullable: true }) name!: string | null;
  @Embedded(() => Line, { json: true, array: true }) lines!: Line[];
  @Embedded(() => Line, { json: true, nullable: true, lazy: true }) gift?: any;
}

describe.each(DIALECTS)('edits of value objects in JSON on %s', (engine) => {
  const t = useDatabase([Cart], { engine });
  const open = async (data) => {
    await t.db.withSession((session) => session.repository(Cart).create({ id: 1, ...data }));
    const session: any = t.db.session();
    const carts = session.repository(Cart);
    return { session, carts, cart: await carts.get(1) };
  };
  const stored = async (column = 'lines') => {
    const [value] = await t.column(sql`select ${sql.identifier(column)} from cart`);
    return typeof value === 'string' ? JSON.parse(value) : value;
  };
  const promos = async () => (await stored()).map(({ sku, promo }) => `${sku} ${promo}`);
  const refused = async (work) => (await failure(work)).problems.map(({ path }) => path);

  test('assign refuses to lose the hidden value of a changed item', async () => {
    const { session, carts, cart } = await open({ lines: [{ sku: 'a', promo: 'SECRET' }, { sku: 'b' }] });
    const [a, b] = (serialize(cart) as any).lines;
    const error = await failure(() => carts.assign(cart, { name: 'x', lines: [{ ...a, sku: 'c' }, b] }));
    expect(error.message).toMatch(/lines\.0\.promo is hidden.*null to clear it.*in place/);
    expect(error.message).not.toContain('SECRET');
    const instance = Object.assign(new Line(), { sku: 'c' });
    expect(await refused(() => carts.assign(cart, { lines: [instance] }))).toEqual(['lines.0.promo']);
    expect([session.changes(cart), instance.promo]).toEqual([{}, undefined]);

    carts.assign(cart, { lines: [{ ...b, sku: 'd' }, a, { sku: 'e' }] });
    await session.flush();
    expect(await promos()).toEqual(['d null', 'a SECRET', 'e null']);
    carts.assign(cart, {
      lines: [
        { sku: 'c', promo: 'SECRET' },
        { sku: 'f', promo: null },
      ],
    });
    await session.flush();
    expect(await promos()).toEqual(['c SECRET', 'f null']);
    carts.assign(cart, { lines: [{ sku: 'f' }] });
    await session.flush();
    expect(await promos()).toEqual(['f null']);
  });

  test('assign guards nested values, and items that look alike', async () => {
    const notes = [{ text: 'n', author: 'me' }];
    const { carts, cart } = await open({
      lines: [{ sku: 'a', notes }, { sku: 'b', promo: 'P' }, { sku: 'b' }],
    });
    const [a, b] = (serialize(cart) as any).lines;
    const assign = (lines) => refused(() => carts.assign(cart, { lines }));
    expect(await assign([{ ...a, sku: 'c' }, b, b])).toEqual(['lines.0.notes.0.author']);
    expect(await assign([a, { sku: 'c' }, b])).toEqual(['lines.1.promo']);
  });

  test('assign refuses to lose the hidden values of a column that is not loaded', async () => {
    const { session, carts, cart } = await open({ gift: { sku: 'a', promo: 'P' } });
    expect(await refused(() => carts.assign(cart, { gift: { sku: 'b' } }))).toEqual(['gift.promo']);
    await session.load(cart, 'gift');
    carts.assign(cart, { gift: { sku: 'b' } });
    await session.flush();
    expect(await stored('gift')).toMatchObject({ sku: 'b', promo: 'P' });
  });

  test('a flush shows what it stored, in the same objects', async () => {
    const { session, cart } = await open({});
    const line: any = { sku: 'a', price: '3', taxes: ['1'], notes: [{ text: 'n' }] };
    cart.lines.push(line, Object.freeze({ sku: 'b', price: '4' }));
    cart.gift = Object.freeze({ sku: 'g', price: '5' });
    await session.flush();
    const loaded = await t.db.withSession((other) => other.repository(Cart).query().include('gift').first());
    expect([cart.lines, cart.gift]).toStrictEqual([loaded!.lines, loaded!.gift]);
    expect([line instanceof Line, line.price, line.taxes]).toEqual([true, '3.00', ['1.00']]);
    expect(session.changes(cart)).toEqual({});
    line.price = '6';
    await session.flush();
    expect([line.price, (await stored())[0].price]).toEqual(['6.00', '6.00']);
  });
});
