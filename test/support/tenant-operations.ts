import {
  everything,
  gt,
  has,
  none,
  oneOf,
  or,
  parseCriteria,
  rangeOverlaps,
  serialize,
  some,
} from 'sluice-orm';
import { supports } from './engines.js';
import { ownerOf } from './tenant-model.js';

export interface Operation {
  readonly name: string;
  readonly type: any;
  readonly run: (step: any) => unknown;
  /** The row that it would insert or holds already. If that is the other tenant's, it may notice, and must do nothing. */
  readonly claims?: (step: any) => [table: string, key: number];
}

async function all(rows) {
  const found: unknown[] = [];
  for await (const row of rows) found.push(row);
  return found;
}

/** All that a tenant can try, on the row `id` and with the row `other`. Either may be its own, the other's, or absent. */
export function tenantOperations(engine, model): Operation[] {
  const { Project, Task, Badge, Award, Wish, Remark, Trace, Board, Offer } = model;
  const operations: Operation[] = [];
  const add = (type, suffix, runs, claims?) => {
    for (const [name, run] of Object.entries<any>(runs))
      operations.push({ name: `${name} ${type.name}${suffix}`, type, run, claims });
  };
  const tableOf = (type) => type.name.toLowerCase();
  const pointer = (type, id) =>
    new Map<any, object>([
      [Task, { project: id }],
      [Badge, { origin: id }],
      [Remark, { subject: { $type: id > 2 ? 'badge' : 'project', id } }],
      [Trace, { subject: { $type: 'task', id } }],
    ]).get(type);
  const data = (type, { id, other, name }) => ({
    id,
    name,
    ...pointer(type, other),
    ...(type === Task && {
      code: name,
      notes: [{ text: name, stars: id }],
      pinned: other > 2 ? [other] : [],
    }),
  });
  /** Read by a session of its owner, which is closed by now. */
  const detached = ({ db, id, tenant }, type, many?) =>
    db.withSession(
      async (s) => {
        const entity = await s.repository(type).getOrThrow(id);
        return many ? s.load(entity, many) : entity;
      },
      { tenant: type === Board ? tenant : ownerOf(id) },
    );

  for (const type of [Project, Task, Badge, Remark, Trace]) {
    const claimsId = ({ id }) => [tableOf(type), id];
    add(type, '', {
      get: ({ repo, id }) => repo.get(id),
      find: ({ repo, id, other }) =>
        repo
          .where(or({ id }, { id: other }))
          .withDeleted()
          .orderBy({ id: 'asc' })
          .all(),
      aggregate: async ({ repo }) => [
        await repo.count(),
        await repo.query().aggregate({ n: { count: '*' } }, { groupBy: 'tenantId' }),
      ],
      pages: ({ repo }) =>
        Promise.all([
          repo.query().page({ size: 9 }),
          repo.query().distinctOn('name').cursorPage({ size: 9 }),
        ]),
      lock: ({ s, repo, id }) => s.transaction(() => repo.where({ id }).lock('update').all()),
      refresh: ({ s, ref }) => s.refresh(ref()),
      edit: ({ ref, name }) => (ref().name = name),
      remove: ({ repo, ref }) => repo.remove(ref()),
      update: ({ repo, id, other, name }) =>
        repo.where({ id: oneOf([id, id + 1]) }).update({ name, ...pointer(type, other) }),
      delete: ({ repo, id }) => repo.where({ id }).delete(),
      copy: ({ s, ref, name, unused }) => s.copy(ref(), { values: { id: unused, name }, children: [] }),
      namedFilter: ({ repo, id, other }) =>
        repo
          .where(
            parseCriteria(type, { $or: [{ is: id }, { $not: { is: other } }, { theirs: true }] }, {
              allow: ['name'],
              filters: {
                is: { argument: 'integer', where: (id) => ({ id }) },
                theirs: { tenantId: ownerOf(other) },
              },
            } as any),
          )
          .orderBy({ id: 'asc' })
          .all(),
    });
    if (pointer(type, 1))
      add(type, '', { point: ({ repo, ref, other }) => repo.assign(ref(), pointer(type, other)) });
    add(
      type,
      '',
      {
        create: (step) => step.repo.create(data(type, step)),
        upsert: (step) => step.repo.upsert(data(type, step)),
        upsertIgnoring: (step) => step.repo.upsert(data(type, step), { ignore: true }),
        insert: (step) =>
          step.repo
            .insert([data(type, step)])
            .onConflict({})
            .returning('name'),
        findOrCreate: (step) => step.s.findOrCreate(type, data(type, step)),
        merge: async (step) => step.s.merge(Object.assign(await detached(step, type), { name: step.name })),
      },
      claimsId,
    );
  }

  for (const type of [Project, Task])
    add(type, '', {
      purge: ({ repo, ref }) => repo.purge(ref()),
      restore: ({ repo, ref }) => repo.restore(ref()),
      purgeAll: ({ repo, id }) => repo.where(id < 3 ? everything() : { id }).purge(),
    });

  for (const type of [Project, Badge, Remark, Board])
    add(type, '', {
      cached: async ({ db, tenant, id, other }) => {
        const read = (tenant) =>
          db.withSession(
            async (s) => {
              await db.cache.warm(type, { id: other });
              const repo = s.repository(type);
              return [
                await repo.get(id),
                await repo.get(other),
                await repo
                  .where({ id: gt(id) })
                  .orderBy({ id: 'asc' })
                  .all(),
              ];
            },
            { tenant },
          );
        await read(tenant === 'a' ? 'b' : 'a');
        return read(tenant);
      },
    });

  const collections: [any, any, string[]][] = [
    [Project, Task, ['tasks', 'queue']],
    [Project, Remark, ['remarks']],
    [Task, Badge, ['badges', 'pinned', 'awarded', 'wished']],
    [Task, Trace, ['traces']],
    [Task, Board, ['boards']],
    [Badge, Task, ['tasks', 'pinnedBy', 'awardedTo', 'wishedBy']],
    [Board, Task, ['tasks']],
    [Board, Badge, ['starred', 'offered']],
    [Board, Board, ['shortcuts']],
    [Board, Remark, ['remarks']],
  ];
  for (const [type, target, properties] of collections)
    for (const many of properties) {
      const on = (runs, claims?) => add(type, `.${many}`, runs, claims);
      const sorted = (repo) => repo.query().orderBy({ id: 'asc' });
      const isLinked = target !== Remark && target !== Trace && !(type === Project && many === 'tasks');
      const owner = (id) => (target === Task ? { project: id } : { subject: { $type: tableOf(type), id } });
      on({
        include: async ({ repo, other }) =>
          serialize(
            await sorted(repo)
              .include(many, other > 2 ? {} : { limit: 2 })
              .all(),
          ),
        filter: ({ repo, other }) =>
          sorted(repo)
            .where({ [many]: or(some({ id: other }), none()) })
            .select('id', `${many}.id`),
        compute: ({ repo }) =>
          sorted(repo)
            .withDeleted()
            .compute((row) => ({ n: row[many].count() }))
            .select('id', 'n'),
        stream: ({ repo }) => all(sorted(repo).include(many).stream()),
        load: ({ s, ref }) => s.load(ref(), many),
        adopt: async ({ s, repo, ref, other }) =>
          repo.assign(await s.load(ref(), many), { [many]: [other] }, { orphans: 'delete' }),
        keep: ({ repo, ref, other }) => repo.assign(ref(), { [many]: [other] }, { orphans: 'keep' }),
      });
      if (isLinked)
        on({
          link: ({ s, ref, other }) => s.link(ref(), many, other),
          reorder: async ({ s, ref, other }) => {
            const members = (await s.load(ref(), many))[many];
            const at = members.findIndex(({ id }) => id === other);
            members.splice(1, 0, ...(at < 0 ? [s.reference(target, other)] : members.splice(at, 1)));
          },
        });
      // The key of a row that is gone may leave a shared array, while that of the other's row is refused.
      if (isLinked)
        on(
          { unlink: ({ s, ref, other }) => s.unlink(ref(), many, other) },
          many === 'starred' ? ({ other }) => ['badge', other] : undefined,
        );
      if (isLinked)
        on(
          {
            merge: async (step) => {
              const draft = await detached(step, type, many);
              const added = step.db.session({ tenant: step.tenant }).reference(target, step.other);
              draft[many] = [added, ...draft[many].slice(1).filter(({ id }) => id !== step.other)];
              return step.s.merge(draft);
            },
          },
          type === Board ? undefined : ({ id }) => [tableOf(type), id],
        );
      // A handle cannot be the row that holds an array of keys.
      if (target !== Board && many !== 'pinnedBy')
        on(
          {
            createIfAbsent: ({ repo, ref, id, other, name, mine }) =>
              repo.assign(
                ref(),
                {
                  [many]: [
                    { ...data(target, { id: other, other: mine, name }), ...(!isLinked && owner(id)) },
                  ],
                },
                { createIfAbsent: { [many]: true }, orphans: 'keep' },
              ),
          },
          ({ other }) => [tableOf(target), other],
        );
    }

  for (const type of [Award, Wish, Offer]) {
    const pair = ({ id, other }) => ({ [type === Offer ? 'board' : 'task']: id, badge: other });
    // Without a tenant, the link entity itself is shared: all can read it, and so tell whether a pair is linked.
    const claims = ({ id, other }) =>
      type === Offer || ownerOf(id) === ownerOf(other) ? ['badge', other] : undefined;
    add(
      type,
      '',
      {
        create: (step) => step.repo.create(pair(step)) && undefined,
        upsert: (step) => step.repo.upsert({ ...pair(step), place: 0 }) && undefined,
        insert: (step) => step.repo.insert([{ ...pair(step), place: 0 }]),
      },
      claims,
    );
  }
  add(Award, '', {
    find: ({ repo }) =>
      repo.query().withDeleted().orderBy({ task: 'asc', badge: 'asc' }).include('badge').all(),
    update: ({ repo, id, other }) => repo.where({ badge: other }).update({ place: id }),
    delete: ({ repo, other }) => repo.where({ badge: other }).delete(),
  });

  add(Badge, '', {
    parents: ({ repo, other }) =>
      repo
        .where({ origin: has({ project: other }) })
        .orderBy({ id: 'asc' })
        .include('origin.project')
        .all(),
    findOrCreateByName: ({ s, other, unused }) =>
      s
        .findOrCreate(Badge, { id: unused, name: `${ownerOf(other)}${other}` }, { on: 'name' })
        .then(async (found) => {
          // The name was only borrowed, and must not be taken for a leak later.
          found.entity.name = `${ownerOf(unused)}${other}0`;
          await s.flush();
          return found;
        }),
  });
  for (const type of [Remark, Trace])
    add(type, '.subject', {
      include: ({ repo }) =>
        repo
          .query()
          .orderBy({ id: 'asc' })
          .include(type === Trace ? 'subject.project' : 'subject.remarks')
          .all(),
      load: ({ s, ref }) => s.load(ref(), 'subject'),
      filter: ({ repo, other }) =>
        repo
          .where({
            subject: or(
              has({ id: gt(other - 1) }),
              has({ $type: 'badge', name: `${ownerOf(other)}${other}` }),
            ),
          })
          .orderBy({ id: 'asc' })
          .select('id'),
    });
  add(Task, '', {
    values: ({ repo, other }) => {
      const text = `${ownerOf(other)}${other}`;
      return repo
        .where(
          or(
            { notes: some({ text }) },
            { summary: has({ stars: gt(other) }) },
            { code: text },
            { span: supports(engine, 'ranges') ? rangeOverlaps({ lower: other, upper: null }) : other },
          ),
        )
        .orderBy({ summary: { stars: 'desc' }, id: 'asc' })
        .select('code', 'span', 'summary.text', 'notes.text');
    },
    editValues: ({ repo, ref, name, other }) =>
      repo.assign(ref(), {
        code: name,
        summary: { text: name, stars: other },
        span: supports(engine, 'ranges') ? { lower: other, upper: null } : other,
      }),
    updateByValues: ({ repo, name, other }) =>
      repo
        .where(or({ notes: some({ stars: other }) }, { code: `${ownerOf(other)}${other}` }))
        .update({ code: name, notes: [{ text: name, stars: other }] }),
  });
  return operations;
}
