import { sValidator } from '@hono/standard-validator';
import Fastify from 'fastify';
import { Hono } from 'hono';
import {
  Audited,
  Column,
  deserialize,
  Entity,
  type Generated,
  type Hidden,
  IntId,
  type Lazy,
  ManyToOne,
  mixin,
  OneToMany,
  schemaFor,
  serialize,
  SoftDeletes,
  sql,
  TenantScoped,
  Timestamps,
  Version,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failure, useDatabase } from '../support/database.js';

@Entity('club')
class Club extends mixin(IntId) {
  @Column('text') name!: string;
  @OneToMany(() => Member, 'club') members!: Lazy<Member[]>;
}

@Entity('member')
class Member extends mixin(IntId, Timestamps, Audited, TenantScoped.by('text'), SoftDeletes) {
  @Column('varchar', { length: 40, format: 'email' }) email!: string;
  @Column('text', { hidden: true, nullable: true }) password!: Hidden<string> | null;
  @Column('bigint', { default: 0n }) points!: Generated<bigint>;
  @Column('timestamptz', { nullable: true }) bornAt!: Date | null;
  @Column('bytea', { nullable: true, lazy: true }) photo!: Uint8Array | null;
  @Column('double', { array: true, nullable: true }) scores!: number[] | null;
  @Column('jsonb', { nullable: true, schema: z.object({ dark: z.boolean() }) }) settings!: {
    dark: boolean;
  } | null;
  @ManyToOne(() => Club) club!: Lazy<Club>;
  @Version() version!: Generated<number>;
}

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

describe('serialize', () => {
  beforeEach(() =>
    inSession((session) =>
      ['a@b.c', 'd@e.f'].map((email) =>
        session.repository(Member).create({
          email,
          club: 1,
          password: 'secret',
          photo: new Uint8Array([255]),
          scores: [NaN, -Infinity, 0.5],
        }),
      ),
    ),
  );
  const club = () => inSession((session) => session.repository(Club).query().include('members').one());

  test('ends circles at a key, and leaves out what is hidden or not loaded', async () => {
    const plain: any = serialize(await club());
    expect(JSON.parse(JSON.stringify(plain))).toEqual(plain);
    expect(plain.members[1]).toMatchObject({
      email: 'd@e.f',
      points: '0',
      scores: ['NaN', '-Infinity', 0.5],
    });
    expect(plain.members[1].club).toEqual({ id: 1 });
    expect(JSON.stringify(plain)).not.toMatch(/password|photo/);
  });

  test('chooses by paths', async () => {
    const loaded: any = await club();
    expect(serialize(loaded, { fields: ['members.email', 'members.password', 'members.club.name'] })).toEqual(
      { members: ['a@b.c', 'd@e.f'].map((email) => ({ email, club: { name: 'Chess' } })) },
    );
    expect(serialize([loaded], { omit: ['members'] })).toEqual([{ id: 1, name: 'Chess' }]);
    expect(() => serialize(loaded, { omit: ['members.emial'] })).toThrow(/Did you mean "email"/);
  });

  test('has a way back that loses nothing', async () => {
    const row = () => t.rows(sql`select m::text from member m where id = 1`);
    const before = await row();
    const member = await inSession((session) =>
      session.repository(Member).where({ id: 1 }).include('photo').one(),
    );
    const text = JSON.stringify(serialize(member, { withHidden: true }));
    await t.db.execute(sql`delete from member`);
    await inSession((session) => session.repository(Member).create(deserialize(Member, JSON.parse(text))));
    expect(await row()).toEqual(before);
  });
});
