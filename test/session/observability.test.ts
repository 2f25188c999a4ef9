import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { type LogEvent, sql } from 'sluice-orm';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { failure, useDatabase } from '../support/database.js';
import { Author, LIBRARY, seedLibrary, Tag } from '../support/library.js';

const t = useDatabase(LIBRARY);
let events: LogEvent[];
const logged = (options = {}) => t.connect({ logger: (event) => events.push(event), ...options });
const ofType = (type) => events.filter((event) => event.type === type);
beforeEach(() => ((events = []), seedLibrary(t.db)));

test('the logger is told every statement, with values only on request', async () => {
  for (const logParameters of [undefined, true])
    await (await logged({ logParameters })).session().repository(Author).find({ email: 'secret' });
  expect(events).toMatchObject([
    { type: 'query', level: 'debug', failed: false, parameters: ['?'], duration: expect.any(Number) },
    { parameters: ['secret'] },
  ]);
  expect(JSON.stringify(events[0])).not.toContain('secret');
});

test.each([() => expect.unreachable(), async () => expect.unreachable()])(
  'a logger that throws fails no write (%#)',
  async (logger) => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const db = await t.connect({ logger });
    expect(await db.withSession((session) => session.repository(Tag).create({ label: 'new' }))).toMatchObject(
      {
        id: 3,
      },
    );
    expect(warn).toHaveBeenCalled();
  },
);

test('slow and repeated queries are warned of', async () => {
  const session = (await logged({ repeatedQueryCount: 3, slowQueryTime: 60_000 })).session();
  for (const id of [1, 2, 3, 4, 5]) await session.repository(Author).find({ id });
  await (await logged({ slowQueryTime: 10 })).execute(sql`select\npg_sleep(0.02)`);
  expect(ofType('repeatedQuery')).toMatchObject([
    { level: 'warn', message: expect.stringContaining('3 times') },
  ]);
  expect(ofType('slowQuery')).toMatchObject([
    { level: 'warn', message: expect.stringMatching(/ms: select pg_sleep/) },
  ]);
});

test('reading the catalogue is logged, but never as slow', async () => {
  const db = await logged({ slowQueryTime: 1 });
  // A clock that jumps at each reading makes every round trip slow.
  let now = performance.now();
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 2));
  onTestFinished(() => clock.mockRestore());
  const ofCatalogue = (type) => ofType(type).filter((event) => /pg_class/.test(event.sql!));
  await db.schema.diff();
  await db.transaction(() => db.schema.diff());
  expect(ofCatalogue('query')).not.toEqual([]);
  expect(ofCatalogue('slowQuery')).toEqual([]);

  await db.execute(sql`select count(*) from pg_class`);
  expect(ofCatalogue('slowQuery')).toHaveLength(1);
});

test('a session counts what it sends', async () => {
  const session = t.db.session();
  const { roundTrips, statements } = await t.proxy.watch(async () => {
    (await session.repository(Author).getOrThrow(1)).visits++;
    session.repository(Tag).create({ label: 'new' });
    await session.flush();
  });
  expect(session.statistics()).toEqual({ statements: statements.length, roundTrips });
  expect(roundTrips).toBe(2);
});

test("spans follow OpenTelemetry's conventions for databases, and hold no value", async () => {
  const exporter = new InMemorySpanExporter();
  const tracer = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).getTracer(
    'test',
  );
  const session = (await t.connect({ tracer })).session();
  (await session.repository(Author).where({ email: 'ada@example.com' }).one()).visits++;
  session.repository(Tag).create({ label: 'old' });
  await failure(session.flush());
  const [read, flush] = exporter.getFinishedSpans();
  expect(read).toMatchObject({
    name: 'SELECT author',
    kind: 2,
    attributes: {
      'db.system.name': 'postgresql',
      'db.namespace': `${new URL(t.url).pathname.slice(1)}|${t.schema}`,
      'db.collection.name': 'author',
      'db.operation.name': 'SELECT',
      'db.query.text': expect.stringMatching(/= \$1/),
      'server.address': '127.0.0.1',
      'server.port': Number(new URL(t.proxy.url).port),
    },
  });
  expect(flush).toMatchObject({
    name: 'BATCH',
    status: { code: 2 },
    attributes: { 'db.operation.batch.size': 2, 'db.response.status_code': '23505', 'error.type': '23505' },
  });
  expect(JSON.stringify([read.attributes, flush.attributes, flush.status])).not.toMatch(/ada@|\bold\b/);
});
