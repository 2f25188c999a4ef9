import { expect, jest, test } from '@jest/globals';

// Only Jest's mode for ES modules runs this file.

const url = `postgres://127.0.0.1:${process.env.CLOSED_PORT}/none`;

test('a mock stands in for the driver', async () => {
  const postgres = jest.fn(() => {
    throw new Error('mocked');
  });
  jest.unstable_mockModule('postgres', () => ({ default: postgres }));
  const { connect } = await import('sluice-orm');
  await expect(connect({ url, entities: [] })).rejects.toThrow();
  expect(postgres).toHaveBeenCalled();
  jest.unstable_unmockModule('postgres');
  jest.resetModules();
});

test('the real driver is still out of reach of fake timers', async () => {
  jest.useFakeTimers();
  const { connect, sql } = await import('sluice-orm');
  const db = await connect({ url: JSON.parse(process.env.ENGINES).postgres, entities: [] });
  expect(await db.execute(sql`select 1 as one`)).toEqual([{ one: 1 }]);
  await db.close();
});
