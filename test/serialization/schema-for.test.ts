import { sValidator } from '@hono/standard-validator';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { Column, Entity, PrimaryKey, schemaFor, serialize } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database.js';
import { Club, Member } from '../support/club.js';

const t = useDatabase([Club, Member]);
const inSession = <T>(work: (session) => T) => t.db.withSession(work, { tenant: 'a' });
const BODY = {
  email: 'ada@example.com',
  club: 1,
  points: '9007199254740993',
  bornAt: '1815-12-10T00:00:00.000001Z',
};
beforeEach(() => inSession((session) => session.repository(Club).create({ name: 'Chess' })));

describe('schemaFor', () => {
  test('says which form a custom type reads', async () => {
    const point = {
      type: 'jsonb' as const,
      toDatabase: ({ lng, lat }) => ({ coordinates: [lng, lat] }),
      fromDatabase: ({ coordinates: [lng, lat] }) => ({ lng, lat }),
    };
    @Entity('cafe')
    class Cafe {
      @PrimaryKey('integer') id!: number;
      @Column(point as any) location!: any;
    }
    const schema = schemaFor(Cafe, 'update');
    const { message } = await failure(schema.parse({ location: { lng: 1, lat: 2 } }));
    expect(message).toMatch(
      /location is not in a form .* send what the type's toDatabase\(\) gives.*fromDatabase/,
    );
    expect(await schema.parse({ location: { coordinates: [1, 2] } })).toEqual({
      location: { lng: 1, lat: 2 },
    });
  });

  test('turns JSON forms into values', async () => {
    expect(
      await schemaFor(Member, 'create').parse({ ...BODY, photo: 'AQI=', settings: { dark: true, extra: 1 } }),
    ).toEqual({
      ...BODY,
      points: 9007199254740993n,
      bornAt: new Date('1815-12-10'),
      photo: new Uint8Array([1, 2]),
      settings: { dark: true },
    });
  });

  test.each([
    'id',
    'password',
    'version',
    'tenantId',
    'createdAt',
    'updatedById',
    'deletedAt',
    '__proto__',
    'nonsense',
  ])('lets no request set %s', async (name) => {
    for (const mode of ['create', 'update'] as const) {
      const { problems } = await failure(
        schemaFor(Member, mode).parse({ ...BODY, ...JSON.parse(`{"${name}":null}`) }),
      );
      expect(problems).toEqual([
        { entity: 'Member', path: name, message: 'is not a property that can be set' },
      ]);
    }
  });

  test.each([1.5, '1.5', 'many'])('asks for a whole number in place of %j for a bigint', async (points) => {
    const { problems } = await failure(schemaFor(Member, 'update').parse({ points }));
    expect(problems).toEqual([{ entity: 'Member', path: 'points', message: 'must be a whole number' }]);
  });

  test('lists every problem', async () => {
    const { problems } = await failure(
      schemaFor(Member, 'create').parse({
        email: 'x',
        points: 2 ** 60,
        bornAt: '03/04/2025',
        photo: '!',
        settings: { dark: 1 },
      }),
    );
    expect(problems.map(({ path }) => path)).toEqual([
      'email',
      'points',
      'bornAt',
      'photo',
      'settings.dark',
      'club',
    ]);
  });

  test('picks and omits, in its JSON Schema too', () => {
    expect(
      schemaFor(Member, 'create', { pick: ['email', 'bornAt', 'club'], omit: ['club'] }).jsonSchema(),
    ).toEqual({
      type: 'object',
      additionalProperties: false,
      required: ['email'],
      properties: {
        email: { type: 'string', maxLength: 40, format: 'email' },
        bornAt: { type: ['string', 'null'], format: 'date-time' },
      },
    });
    expect(
      schemaFor(Member, 'update', { pick: ['settings'] }).jsonSchema({ target: 'openapi-3.0' }).properties,
    ).toMatchObject({ settings: { type: 'object', nullable: true, required: ['dark'] } });
    expect(() => schemaFor(Member, 'create', { pick: ['password' as never] })).toThrow(/has no "password"/);
  });

  const create = schemaFor(Member, 'create');
  const store = async (data) =>
    serialize(
      await inSession((session) => session.repository(Member).create({ ...data, password: 'secret' })),
    );

  test('serves a Fastify route', async () => {
    const app = Fastify();
    app.post(
      '/',
      { schema: { body: create.jsonSchema(), response: { 200: schemaFor(Member, 'read').jsonSchema() } } },
      async ({ body }) => store(await create.parse(body)),
    );
    const created = (await app.inject({ method: 'POST', url: '/', body: BODY })).json();
    expect(created).toMatchObject({ ...BODY, id: 1, club: { id: 1 }, scores: null, version: 1 });
    expect(await schemaFor(Member, 'read').parse(created)).toMatchObject({ points: 9007199254740993n });
    expect((await app.inject({ method: 'POST', url: '/', body: { ...BODY, email: 'x' } })).statusCode).toBe(
      400,
    );
  });

  test('serves a Hono route', async () => {
    const app = new Hono().post('/', sValidator('json', create), async (c) =>
      c.json((await store(c.req.valid('json'))) as object),
    );
    const post = (body) =>
      app.request('/', {
        method: 'POST',
        body: JSON.stringify(body),
        headers: { 'content-type': 'application/json' },
      });
    expect(await (await post(BODY)).json()).toMatchObject({ ...BODY, club: { id: 1 } });
    expect((await post({ ...BODY, tenantId: 'b' })).status).toBe(400);
  });
});
