import { Column, Embedded, Entity, exists, gt, noneOf, oneOf, PrimaryKey, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, useDatabase } from '../support/database.js';

class Offer {
  @Column('numeric', { precision: 6, scale: 2 }) price!: string;
  @Column('integer') count!: number;
  @Column('double') ratio!: number;
}

@Entity('lot')
class Lot {
  @PrimaryKey('integer') id!: number;
  @Column('numeric', { precision: 6, scale: 2 }) price!: string;
  @Column('numeric', { precision: 30, scale: 20 }) exact!: string;
  @Column('double') ratio!: number;
  @Embedded(() => Offer, { json: true }) offer!: Offer;
}

describe.each(DIALECTS)('numbers of different types on %s', (engine) => {
  const t = useDatabase([Lot], { engine });

  test('compare by their values', async () => {
    await t.db.execute(sql`insert into lot (id, price, exact, ratio, offer) values
      (1, 0.5, '0.50000000000000000001', 2, '{"price": "2.00", "count": 1, "ratio": 1}'),
      (2, 2, '2.00000000000000000000', 7, '{"price": "9.00", "count": 3, "ratio": 3}')`);
    const lots: any = t.db.session().repository(Lot);
    const all = (path) => lots.query().subquery(path);
    const ids = async (criteria) =>
      (await lots.where(criteria).orderBy({ id: 'asc' }).select('id')).map(({ id }) => id);

    expect(await ids({ price: oneOf(all('offer.price')) })).toEqual([2]);
    expect(await ids({ price: oneOf(all('exact')) })).toEqual([2]);
    expect(await ids({ exact: noneOf(all('price')) })).toEqual([1]);
    expect(await ids({ id: oneOf(all('exact')) })).toEqual([2]);
    expect(await ids({ ratio: oneOf(all('exact')) })).toEqual([1]);
    expect(await ids({ exact: oneOf(all('ratio')) })).toEqual([2]);
    expect(await ids(exists((lot: any) => lots.where({ price: lot.exact, id: lot.id })))).toEqual([2]);
    for (const field of ['count', 'ratio'])
      expect(await ids({ offer: { [field]: gt(all({ max: 'exact' })) } })).toEqual([2]);
  });
});
