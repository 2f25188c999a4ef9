import { Column, PrimaryKey, sql, View } from 'sluice-orm';
import { expect } from 'vitest';
import { entity } from './entities.js';

export const POST = 'create table post (id int not null primary key, title varchar(20), score integer);';

/** The entity of that table, with some columns changed, or with `undefined` left out. */
export function post(changes: Record<string, unknown> = {}, table = 'post', options = {}) {
  const fields = {
    id: PrimaryKey('integer'),
    title: Column('varchar', { length: 20, nullable: true }),
    score: Column('integer', { nullable: true }),
    ...changes,
  };
  return entity(table, Object.fromEntries(Object.entries(fields).filter(([, each]) => each)), options);
}

export function view(name: string, fields: Record<string, any>, options: object, ...decorators: any[]): any {
  const made = { [name]: class {} }[name];
  for (const [property, decorate] of Object.entries(fields)) decorate(made.prototype, property);
  for (const decorate of [View(name, options), ...decorators]) decorate(made);
  return made;
}

export const declare = (...texts: string[]) => texts.map((text) => sql.unsafe(text));
export const described = (changes) => changes.map(({ description }) => description);

/** Migrates up, has `between` look at the outcome, and expects the way down to lead to the dump from before. */
export async function upAndDown(
  site,
  { removedTables, ...options }: any,
  between: (changes: string[]) => unknown = () => {},
) {
  const before = await site.dump();
  await site.with(options, async (db) => {
    const { changes } = await db.migrations.generate('change', { allowDataLoss: true, removedTables });
    await db.migrations.up();
    expect(described(await db.schema.diff())).toEqual([]);
    await between(described(changes));
    await db.migrations.down({ allowDataLoss: true });
  });
  expect(await site.dump()).toBe(before);
}
