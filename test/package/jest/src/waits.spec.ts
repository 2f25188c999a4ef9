import { connect, sql } from 'sluice-orm';

const { postgres, mariadb, sqlite } = JSON.parse(process.env.ENGINES!) as Record<string, string>;

beforeAll(() => void jest.useFakeTimers());

test.concurrent.each(Object.entries({ postgres, mariadb, sqlite }))(
  'on %s, a wait for the pool and close() both end under fake timers',
  async (name, url) => {
    // It must also be enough to log in.
    const pool = { waitTimeout: 2000, ...(name !== 'sqlite' && { max: 1 }) };
    const db = await connect({ url, entities: [], pool });
    await new Promise<void>((holding) => {
      const forEver = db.transaction(async (session) => {
        await session.execute(sql`select 1`);
        await new Promise(() => holding());
      });
      forEver.catch(() => {});
    });
    await expect(db.execute(sql`select 1`)).rejects.toMatchObject({ code: 'POOL_TIMEOUT' });
    await db.close({ timeout: 50 });
  },
);

test('a server that is not there is named as the cause', async () => {
  const url = `postgres://postgres@127.0.0.1:${process.env.CLOSED_PORT}/postgres`;
  await expect(connect({ url, entities: [] })).rejects.toThrow(/ECONNREFUSED/);
});
