import 'reflect-metadata';
import { Test } from '@nestjs/testing';
import { Column, connect, PrimaryKey, Repository, sql } from 'sluice-orm';
import * as nest from 'sluice-orm/nest';
import { registerSluice, RepositoryFor, repositoryToken } from 'sluice-orm/tsyringe';
import { container } from 'tsyringe';
import { expect, onTestFinished, test } from 'vitest';
import { entity } from '../support/entities.js';

const define = (table: string, length = 9) =>
  entity(table, { id: PrimaryKey('integer'), name: Column('varchar', { length }) });

async function withOneRow(entityClass: any, table: string) {
  const db = await connect({ url: 'sqlite::memory:', entities: [entityClass] });
  onTestFinished(() => db.close());
  await db.schema.create();
  await db.execute(sql`insert into ${sql.identifier(table)} values (1, 'first')`);
  return db;
}

test('tsyringe gives a repository for each definition of an entity, and the latest subclass', async () => {
  const [Earlier, Connected, Later] = [1, 2, 3].map(() => define('injected_twin'));
  repositoryToken(Earlier);
  const db = await withOneRow(Connected, 'injected_twin');
  const child = container.createChildContainer();
  registerSluice(child, db);
  const resolve = (each: any): any => child.resolve(repositoryToken(each));
  for (const each of [Earlier, Connected, Later])
    expect(await db.withSession(() => resolve(each).get(1))).toBeInstanceOf(each);
  expect(() => resolve(define('injected_twin', 10))).toThrow(/option length of injected_twin\.name is 10/);

  const defineSubclass = (of: any, edition: string) =>
    RepositoryFor(of)(
      class Things extends Repository<any> {
        edition = edition;
      },
    );
  defineSubclass(Connected, 'one');
  defineSubclass(Later, 'two');
  defineSubclass(Later, 'three');
  expect([Earlier, Connected, Later].map((each) => resolve(each).edition)).toEqual(['three', 'one', 'three']);
});

test('Nest injects for one definition of an entity what another provides', async () => {
  const [Provided, Injected] = [1, 2].map(() => define('nest_twin'));
  const db = await withOneRow(Provided, 'nest_twin');
  const module = await Test.createTestingModule({
    imports: [nest.SluiceModule.forRoot({ entities: [] }), nest.SluiceModule.forFeature([Provided])],
  })
    .overrideProvider(nest.databaseToken())
    .useValue(db)
    .compile();
  const found = await db.withSession(() => module.get(nest.repositoryToken(Injected)).get(1));
  expect(found).toBeInstanceOf(Injected);
  expect(() => module.get(nest.repositoryToken(define('nest_twin', 10)))).toThrow(/forFeature/);
});
