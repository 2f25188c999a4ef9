import { Column, Entity, IntId, ManyToOne, mixin, OneToMany, sql } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { engines, failure, useDatabase } from '../support/database.js';
import { Kit, Maker, Part, seedWorkshop, Step, Tool, WORKSHOP } from '../support/workshop.js';

describe.each(engines('postgres', 'sqlite'))('on %s', (engine) => {
  const t = useDatabase(WORKSHOP, { engine });
  let session;
  const open = (tenant = 'a'): any => t.db.session({ tenant, actor: 'bo' });
  const kitIn = (own, ...paths) =>
    paths.reduce((query, path) => query.include(path), own.repository(Kit).where({ id: 1 })).one();
  const detached = (...paths): Promise<any> =>
    t.db.withSession((own) => kitIn(own, ...paths), { tenant: 'a' });
  const parts = () => t.rows(sql`select kit_id, name from part order by 1, 2`);
  const links = () => t.rows(sql`select kit_id, tool_id from kit_tools order by 1, 2`);
  beforeEach(async () => {
    await seedWorkshop(t.db);
    session = open();
  });

  describe('stateOf', () => {
    test('follows an entity through flushes, rollbacks and sessions', async () => {
      const tool = Object.assign(new Tool(), { name: 'awl' });
      const seen: string[] = [];
      const look = () => seen.push(`${session.stateOf(tool)} ${open().stateOf(tool)}`);
      const rolledBack = (work) =>
        failure(
          session.transaction(
            async () => (work(), await session.flush(), look(), Promise.reject(new Error())),
          ),
        );
      look();
      await rolledBack(() => session.add(tool));
      look();
      session.add(tool);
      look();
      await session.flush();
      await rolledBack(() => session.remove(tool));
      look();
      session.remove(tool);
      look();
      session.add(tool);
      session.clear();
      look();
      expect(seen).toEqual([
        'new new',
        'stored detached',
        'new new',
        'new detached',
        'removed removed',
        'stored detached',
        'removed detached',
        'detached detached',
      ]);
      expect(() => session.stateOf({ id: 1 })).toThrow(/needs an instance/);
    });

    test('knows orphans, cascades and soft deletes, before and after the flush', async () => {
      const kit = await kitIn(session, 'parts.steps');
      const [hull, mast] = kit.parts;
      const states = (...entities) => entities.map((each) => session.stateOf(each));
      const all = [kit, hull, hull.steps[0], mast];
      const other = session.repository(Kit).create({ name: 'Raft', maker: 1, parts: [kit.parts.shift()] });
      expect(states(...all)).toEqual(['stored', 'stored', 'stored', 'stored']);
      other.parts.pop();
      expect(states(...all)).toEqual(['stored', 'removed', 'removed', 'stored']);
      session.remove(kit);
      await session.flush();
      expect(states(...all)).toEqual(['removed', 'removed', 'removed', 'stored']);
      expect(await parts()).toEqual([[1, 'mast']]);
      await session.repository(Kit).restore(kit);
      expect(states(kit, mast)).toEqual(['stored', 'stored']);
      session.repository(Kit).purge(kit);
      expect(states(kit, mast)).toEqual(['removed', 'removed']);
    });
  });

  describe('validate', () => {
    const paths = async (entity) =>
      (await session.validate(entity)).map(({ entity, path }) => `${entity}.${path}`);

    test('gives the problems of one entity, whatever is wrong with others', async () => {
      const kit = await kitIn(session, 'parts', 'maker');
      const added = session
        .repository(Kit)
        .create({ name: 'draft', maker: { name: 1 }, parts: [{ name: '' }] });
      kit.name = 'B';
      kit.maker.name = 'Bo';
      kit.parts[0].fits = 'no part';
      const pushed = Object.assign(new Part(), { name: 'keel' });
      kit.parts.push(pushed);
      const found = [];
      for (const each of [
        kit,
        kit.maker,
        kit.parts[0],
        kit.parts[1],
        pushed,
        added,
        added.maker,
        added.parts[0],
      ])
        found.push(await paths(each));
      expect(found).toEqual([
        ['Kit.name'],
        [],
        ['Part.fits'],
        [],
        [],
        ['Kit.name'],
        ['Maker.name'],
        ['Part.name'],
      ]);
      expect([kit.name, kit.maker.name, added.slug, session.stateOf(added)]).toEqual([
        'B',
        'Bo',
        undefined,
        'new',
      ]);
    });

    test('takes one that was not added, with its hooks and defaults, and changes nothing', async () => {
      const kit = Object.assign(new Kit(), { name: 'draft', maker: new Maker() });
      const before = Object.entries(kit);
      expect(await session.validate(kit)).toEqual([
        { entity: 'Kit', path: 'name', message: 'must not be its status' },
      ]);
      expect(Object.entries(kit)).toStrictEqual(before);
      expect(await paths(new Step())).toEqual(['Step.part', 'Step.number']);
      expect((await session.flush()).statements).toBe(0);
      expect(await failure(session.validate(await detached()))).toMatchObject({ code: 'WRONG_SESSION' });
    });
  });

  describe('copy', () => {
    test('keeps the tenant in a session across tenants, and is not soft-deleted', async () => {
      await t.db.execute(sql`update kit set deleted_at = '2020-01-01 00:00:00'`);
      await t.db.withSession(async (own) => own.copy(await own.repository(Kit).query().withDeleted().one()), {
        crossTenant: true,
      });
      expect(await t.rows(sql`select id, tenant_id from kit where deleted_at is null`)).toEqual([[2, 'a']]);
    });

    test('loads and copies the values and owned children, shares other rows, and starts afresh', async () => {
      await t.db.execute(sql`update kit set version = 7, created_at = '2020-01-01 00:00:00'`);
      const copy = await session.copy(session.reference(Kit, 1), { values: { name: 'Ship' } });
      const kit = await kitIn(session);
      for (const property of ['specs', 'dueAt', 'photo', 'size']) {
        expect(copy[property]).toStrictEqual(kit[property]);
        expect(copy[property]).not.toBe(kit[property]);
      }
      expect(copy.specs.sails).not.toBe(kit.specs.sails);
      expect(copy.parts[1].fits).toBe(copy.parts[0]);
      expect(await session.flush()).toMatchObject({ inserted: 5, linked: 2, deleted: 0 });
      expect(
        await t.rows(
          sql`select name, version, created_by_id, tenant_id, maker_id, size_height from kit order by id`,
        ),
      ).toEqual([
        ['Boat', 7, 'ada', 'a', 1, 4],
        ['Ship', 1, 'bo', 'a', 1, 4],
      ]);
      expect(copy.createdAt > kit.createdAt).toBe(true);
      expect(await parts()).toEqual([
        [1, 'hull'],
        [1, 'mast'],
        [2, 'hull'],
        [2, 'mast'],
      ]);
      expect(await links()).toEqual([
        [1, 1],
        [1, 2],
        [2, 1],
        [2, 2],
      ]);
      expect(
        await t.column(sql`select number from step where part_id = ${copy.parts[0].id} order by 1`),
      ).toEqual([1, 2]);
      expect(await t.column(sql`select kit_id from manual`)).toEqual([1]);
    });

    test('takes the children and values that are named, and all of a collection that was loaded in part', async () => {
      const kit = await session.repository(Kit).query().include('parts', { limit: 1 }).one();
      const values = { maker: { name: 'Bo' }, tools: [3], size: null };
      await session.copy(kit, { children: ['parts', 'manual'], values });
      expect(await session.flush()).toMatchObject({ inserted: 5, linked: 1 });
      expect(await t.rows(sql`select maker_id, size_width from kit order by id`)).toEqual([
        [1, 3],
        [2, null],
      ]);
      expect(await t.column(sql`select kit_id from manual order by 1`)).toEqual([1, 2]);
      await session.copy(kit, { children: [], values: { makerId: 2 } });
      await session.copy(session.reference(Step, { part: 1, number: 2 }), { values: { number: 3 } });
      expect(await session.flush()).toMatchObject({ inserted: 2 });
      expect(await t.column(sql`select maker_id from kit where id = 3`)).toEqual([2]);
      await expect(session.copy(kit, { children: ['tools'] })).rejects.toThrow(/no one-to-many/);
    });

    test('takes a detached entity into the tenant of the session, if all of it is loaded', async () => {
      const other = open('b');
      expect(await failure(other.copy(await detached('photo', 'parts', 'tools')))).toMatchObject({
        code: 'NOT_LOADED',
        property: 'steps',
      });
      expect(await failure(other.copy(other.reference(Kit, 1)))).toMatchObject({ code: 'NOT_FOUND' });
      await other.copy(await detached('photo', 'parts.steps', 'tools'));
      expect(await other.flush()).toMatchObject({ inserted: 5, linked: 2 });
      expect(await t.column(sql`select tenant_id from kit order by id`)).toEqual(['a', 'b']);
    });
  });

  describe('merge', () => {
    test('moves a child that was taken out of one parent and put into another', async () => {
      await t.db.withSession((own: any) => own.repository(Kit).create({ name: 'Raft', maker: 1 }), {
        tenant: 'a',
      });
      const [from, to] = await open().repository(Kit).query().include('parts').orderBy({ id: 'asc' }).all();
      to.parts.push(from.parts.pop());
      await session.merge([from, to]);
      expect(await session.flush()).toMatchObject({ updated: 1, deleted: 0 });
      expect(await parts()).toEqual([
        [1, 'hull'],
        [2, 'mast'],
      ]);
    });

    test('takes only what changed, with collections and new entities, and leaves the detached ones alone', async () => {
      const draft = await detached('parts', 'tools', 'maker');
      draft.specs.sails.push(2);
      draft.size.height = null;
      draft.maker.name = 'Bo';
      draft.parts[0].name = 'keel';
      const rudder = Object.assign(new Part(), { name: 'rudder', fits: draft.parts[0] });
      draft.parts.splice(1, 1, rudder);
      draft.tools.shift();
      await t.db.execute(sql`update kit set name = 'Yacht'`);
      await t.db.execute(sql`insert into kit_tools (kit_id, tool_id) values (1, 3)`);
      const kit = await session.merge(draft);
      expect(
        [await session.merge(draft), await session.merge(kit), await kitIn(session)].every(
          (each) => each === kit,
        ),
      ).toBe(true);
      expect(Object.keys(session.changes(kit)).sort()).toEqual(['parts', 'size.height', 'specs', 'tools']);
      draft.specs.sails.push(3);
      await session.flush();
      expect(
        await t.rows(
          sql`select k.name, version, size_width, size_height, m.name as maker from kit k, maker m`,
        ),
      ).toEqual([['Yacht', 2, 3, null, 'Bo']]);
      expect((await detached()).specs).toEqual({ sails: [1, 2] });
      expect(await t.rows(sql`select name, fits_id from part order by id`)).toEqual([
        ['keel', null],
        ['rudder', 1],
      ]);
      expect(await links()).toEqual([
        [1, 2],
        [1, 3],
      ]);
      expect([draft.version, rudder.id, session.stateOf(draft)]).toEqual([1, undefined, 'detached']);
    });

    test('holds the row to its version, at the call and at the flush', async () => {
      const draft = await detached('maker');
      draft.name = 'Ship';
      draft.maker.name = 'Bo';
      await session.merge(draft);
      await t.db.execute(sql`update kit set version = 2`);
      expect(await failure(session.flush())).toMatchObject({ code: 'STALE_ENTITY' });
      const later = open();
      expect(await failure(later.merge(draft))).toMatchObject({ code: 'STALE_ENTITY', key: 1 });
      expect((await later.flush()).statements).toBe(0);
      await t.db.execute(sql`update kit set version = 1, deleted_at = '2020-01-01 00:00:00'`);
      await expect(open().merge(draft)).rejects.toThrow(/no row any more/);
    });

    test('keeps the edits of this session, and takes nothing if one is in the way', async () => {
      const draft = await detached('parts');
      const kit = await kitIn(session, 'parts');
      Object.assign(draft, { name: 'Ship', status: 'done' });
      Object.assign(kit, { status: 'open', dueAt: null });
      await expect(session.merge(draft)).rejects.toThrow(/another unflushed change to status/);
      kit.status = 'done';
      draft.parts[1].name = 'spar';
      const mast = kit.parts.pop();
      await expect(session.merge(draft)).rejects.toThrow(/Part 2 is being removed/);
      expect(kit.name).toBe('Boat');
      kit.parts.push(mast);
      await session.merge([draft]);
      await session.flush();
      expect(await t.rows(sql`select name, status, due_at from kit`)).toEqual([['Ship', 'done', null]]);
      expect(await parts()).toEqual([
        [1, 'hull'],
        [1, 'spar'],
      ]);
    });

    test('moves children to a new parent, and can be repeated after a rollback', async () => {
      const draft = await detached('parts', 'maker.kits');
      draft.maker.kits.push(Object.assign(new Kit(), { name: 'Raft', parts: [draft.parts.pop()] }));
      await failure(
        session.transaction(
          async () => (await session.merge(draft), await session.flush(), Promise.reject(new Error())),
        ),
      );
      await session.merge(draft);
      await session.flush();
      expect(
        await t.rows(sql`select k.name as kit, p.name from part p join kit k on k.id = kit_id order by p.id`),
      ).toEqual([
        ['Boat', 'hull'],
        ['Raft', 'mast'],
      ]);
    });

    test("refuses another tenant's entity, and one that was never stored", async () => {
      expect(await failure(open('b').merge(await detached()))).toMatchObject({ code: 'WRONG_TENANT' });
      const reference = Object.assign(open('b').reference(Kit, 1), { name: 'Mine' });
      await expect(open('b').merge(reference)).rejects.toThrow(/no row any more/);
      await expect(session.merge(Object.assign(new Tool(), { id: 1, name: 'x' }))).rejects.toThrow(
        /add\(\).*assign\(\)/,
      );
    });
  });
});

describe('stateOf a child that has moved to a removed parent', () => {
  @Entity('crate')
  class Crate extends mixin(IntId) {
    @OneToMany(() => Jar, 'crate') jars!: Jar[];
  }

  @Entity('jar')
  class Jar extends mixin(IntId) {
    @Column('integer') crateId!: number;
    @ManyToOne(() => Crate, { onDelete: 'cascade' }) crate!: Crate;
  }

  const t = useDatabase([Crate, Jar], { engine: 'sqlite' });

  test.each<[string, (jar: Jar, crate: Crate) => unknown]>([
    ['its collection', (jar, crate) => crate.jars.push(jar)],
    ['a field for the key', (jar, crate) => (jar.crateId = crate.id)],
  ])('is removed, when it went by %s', async (_, move) => {
    const session = t.db.session();
    const [home, other] = [{}, {}].map((data) => session.repository(Crate).create(data));
    const jar = session.repository(Jar).create({ crate: home });
    await session.flush();
    move(jar, other);
    expect(session.stateOf(jar)).toBe('stored');
    session.remove(other);
    expect(session.stateOf(jar)).toBe('removed');
    await session.flush();
    expect(await t.rows(sql`select id from jar`)).toEqual([]);
  });
});
