import { EventEmitter } from 'node:events';
import { Controller, Get, Post, Sse } from '@nestjs/common';
import {
  concatMap,
  fromEvent,
  interval,
  map,
  merge,
  type Observable,
  of,
  share,
  Subject,
  switchMap,
  take,
} from 'rxjs';
import { Database, sql } from 'sluice-orm';
import { SluiceModule } from 'sluice-orm/nest';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { until, useDatabase } from '../../support/database.js';
import { ENTITIES, Member, Note, type Server, serve } from './support.js';

const t = useDatabase(ENTITIES);
const subject = new Subject<unknown>();
const emitter = new EventEmitter();
let server: Server;
let stream: () => Observable<unknown>;
let emit: () => unknown;

const db = () => server.app.get(Database);
const titles = () => db().repository(Note).query().select('title');
const isHeard = () => until(async () => subject.observed || emitter.listenerCount('change') > 0);

@Controller()
class Changes {
  @Sse('events')
  events() {
    return stream().pipe(map((data) => ({ data })));
  }

  @Get('poll')
  poll() {
    return stream();
  }

  @Post('emit')
  async emit() {
    await emit();
    return {};
  }
}

beforeAll(async () => {
  const session = ({ headers }) => ({ tenant: headers['x-team'] });
  const imports = [SluiceModule.forRoot({ url: t.url, entities: ENTITIES, session })];
  server = await serve('express', { imports, controllers: [Changes] });
});
afterAll(() => server.app.close());
beforeEach(async () => {
  emit = () => [subject.next(1), emitter.emit('change')];
  await t.db.executeScript(`
    insert into member (name, team, password_hash) values ('ada', 'a', 'secret');
    insert into note (title, tenant_id, author_id) values ('of a', 'a', 1), ('of b', 'b', 1)`);
});

/** Tenant a listens, and tenant b emits. */
async function heardAt(path: string) {
  const text = server.send(path, { 'x-team': 'a' }).then((response) => response.text());
  await isHeard();
  await server.call('/emit', { 'x-team': 'b' }, {});
  return text;
}
const dataIn = (text: string) => text.match(/(?<=^data: ).*/gm)!.map((each) => JSON.parse(each));

test.for<[string, () => Observable<unknown>]>([
  ['a Subject', () => subject],
  ['an emitter', () => fromEvent(emitter, 'change')],
  ['a shared Subject among other sources', () => merge(new Subject(), subject.pipe(share()))],
])("the operators on %s read as their subscriber's tenant, whoever emits", async ([, source]) => {
  stream = () => source().pipe(take(1), concatMap(titles));
  expect(dataIn(await heardAt('/events'))).toEqual([[{ title: 'of a' }]]);
  expect(JSON.parse(await heardAt('/poll'))).toEqual([{ title: 'of a' }]);
});

test('so do the operators of a source that is subscribed to later', async () => {
  stream = () =>
    interval(1).pipe(
      take(1),
      switchMap(() => subject.pipe(take(1), concatMap(titles))),
    );
  expect(dataIn(await heardAt('/events'))).toEqual([[{ title: 'of a' }]]);
});

test("a job that the subscriber's own request has started does not lend its tenant either", async () => {
  stream = () => {
    void isHeard().then(() => db().withSession(emit, { tenant: 'b' }));
    return subject.pipe(take(1), concatMap(titles));
  };
  expect((await server.call('/poll', { 'x-team': 'a' })).body).toEqual([{ title: 'of a' }]);
});

test.for<[string, () => Promise<unknown>]>([
  ['by itself', () => db().repository(Note).find()],
  ['inside a shared entity', () => db().repository(Member).query().include('notes').one()],
])("an event with another tenant's entity %s is refused", async ([, read]) => {
  emit = async () => subject.next(await read());
  stream = () => subject.pipe(take(1));
  const text = await heardAt('/events');
  expect(text).not.toContain('of b');
  expect(text).toMatch(/event: error|INTERNAL/);
});

test('each read of a stream gives the rows as they are then, and keeps an unflushed edit', async () => {
  const seen: unknown[] = [];
  const changes = [
    'select 1',
    `update note set title = 'renamed' where id = 1; update member set team = 'c'`,
    `insert into note (title, tenant_id, author_id) values ('second', 'a', 1)`,
  ];
  const read = async (change: string) => {
    await t.db.withSession(() => t.db.executeScript(change), { crossTenant: true });
    const { title } = await db().repository(Note).getOrThrow(1);
    const ada = await db().repository(Member).query().include('notes').one();
    seen.push([title, ada.team, ada.notes.length]);
    ada.points += 1n;
    await db().repository(Member).find();
    return db().currentSession().flush();
  };
  stream = () => of(...changes).pipe(concatMap(read));
  await (await server.send('/events', { 'x-team': 'a' })).text();
  expect(seen).toEqual([
    ['of a', 'a', 1],
    ['renamed', 'c', 1],
    ['renamed', 'c', 2],
  ]);
  expect(await t.column(sql`select points::int from member`)).toEqual([3]);
});
