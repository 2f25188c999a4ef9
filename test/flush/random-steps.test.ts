import fc from 'fast-check';
import { CheckViolationError, type Database, FlushOrderError, type Session, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DATABASES, failure, POOLED, useDatabase } from '../support/database.js';
import {
  copy,
  isFree,
  isReachable,
  type Kind,
  PARENTS,
  remove,
  REQUIRED_PARENT,
  type Row,
  rowsOf,
  type State,
  tablesOf,
} from '../support/office-model.js';
import { OFFICE } from '../support/office.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

const COLUMNS = {
  dept: ['dept', 'id, code, budget, head_id, parent_id, version'],
  person: ['person', 'id, dept_id, seat, badge'],
  task: ['task', 'person_id, number, after_person_id, after_number, needs_id'],
  skill: ['skill', 'id, name, level'],
  link: ['person_skills', 'person_id, skill_id'],
};
/** Every row in one result, each padded to the same width. */
const TABLES = sql.unsafe(
  Object.entries(COLUMNS)
    .map(
      ([kind, [table, columns]]) =>
        `select '${kind}' as kind, ${columns}${', 0'.repeat(6 - columns.split(',').length)} from ${table}`,
    )
    .join(' union all '),
);
const lineOf = ([kind, ...values]: any[]) =>
  `${kind}(${values.slice(0, COLUMNS[kind][1].split(',').length).join()})`;
const SCALARS = { Dept: ['code', 'budget'], Person: ['seat', 'badge'], Task: [], Skill: ['name', 'level'] };
const TARGETS = { head: 'Person', parent: 'Dept', dept: 'Dept', after: 'Task', needs: 'Skill' } as const;
const KINDS: Kind[] = ['Dept', 'Person', 'Task', 'Skill'];
/** Few values, so that they are often reused. */
const VALUES = 5;

class Rollback extends Error {}
const pick = <T>(items: T[], n: number): T | undefined => items[n % items.length];
const without = (array: unknown[], item) =>
  void (array.includes(item) && array.splice(array.indexOf(item), 1));
const seen = { flushes: 0, refusedOrders: 0, splitWrites: 0, rollbacks: 0 };

/** Does each step to a session and to the model, and compares the two. */
class Run {
  session: Session;
  wanted: State = new Map();
  stored: State = new Map();
  upserts: {
    name: number;
    level: number;
    ignore: boolean;
    handle;
    neededBy: Row | undefined;
    heldBy: Row | undefined;
  }[] = [];
  gone = new Set<Row>();
  spare = 100;

  constructor(readonly db: Database) {
    this.session = db.session();
  }

  any(kind: Kind, n: number) {
    return pick(rowsOf(this.wanted, kind), n);
  }

  create([a, b, c, d]) {
    const row: Row = { kind: pick(KINDS, a)!, entity: undefined };
    const values = {
      Dept: {
        code: b % VALUES,
        budget: d % 2 ? d : undefined,
        head: this.any('Person', c) ?? null,
        parent: d % 3 ? null : (this.any('Dept', c) ?? null),
      },
      Person: { id: b % (2 * VALUES), dept: this.any('Dept', c), seat: d % VALUES, badge: null, skills: [] },
      Task: {
        person: this.any('Person', c),
        number: b % VALUES,
        after: this.any('Task', d) ?? null,
        needs: null,
      },
      Skill: { name: b % VALUES, level: c },
    }[row.kind];
    const parent = REQUIRED_PARENT[row.kind];
    if ((parent && !values[parent]) || !isFree(this.wanted, row, values)) return;
    const data = Object.entries(values).map(([property, value]: [string, any]) => [
      property,
      Array.isArray(value) ? [] : (value?.entity ?? value),
    ]);
    row.entity = this.session.repository<any>(OFFICE[row.kind]).create(Object.fromEntries(data));
    this.wanted.set(row, values);
  }

  set(row: Row, changes) {
    if (!isFree(this.wanted, row, { ...this.wanted.get(row), ...changes })) return false;
    Object.assign(this.wanted.get(row)!, changes);
    return true;
  }

  edit([a, b, c, d]) {
    const row = this.any(pick(['Dept', 'Person', 'Skill'] as const satisfies Kind[], a)!, b);
    const property = row && pick(SCALARS[row.kind], c)!;
    const changes = { [property!]: property === 'badge' && d % 7 === 0 ? null : d % VALUES };
    if (row && this.set(row, changes)) Object.assign(row.entity, changes);
  }

  trade([a, b, c]) {
    const [kind, property] = pick(
      [
        ['Dept', 'code'],
        ['Person', 'badge'],
        ['Person', 'badge'],
        ['Person', 'seat'],
      ] as [Kind, string][],
      a,
    )!;
    const pair = [this.any(kind, b), this.any(kind, c)];
    const [first, second] = pair.map((row) => this.wanted.get(row!));
    if (!first || !second || (property === 'seat' && first.dept !== second.dept)) return;
    [first[property], second[property]] = [second[property], first[property]];
    for (const row of pair) row!.entity[property] = this.wanted.get(row!)![property];
  }

  relink([a, b, c, d]) {
    const [kind, property] = pick(
      [
        ['Dept', 'head'],
        ['Dept', 'parent'],
        ['Task', 'after'],
        ['Task', 'needs'],
      ] as [Kind, string][],
      a,
    )!;
    const row = this.any(kind, b);
    const parent = d % 4 === 0 ? null : (this.any(TARGETS[property], c) ?? null);
    if (!row) return;
    this.set(row, { [property]: parent });
    row.entity[property] = parent?.entity ?? null;
    if (property === 'needs')
      this.upserts = this.upserts.map((each) =>
        each.neededBy === row ? { ...each, neededBy: undefined } : each,
      );
  }

  /** Moves a person through its own side, through the collections, or through both. */
  move([a, b, c]) {
    const [person, dept] = [this.any('Person', a), this.any('Dept', b)];
    if (!person || !dept || !this.set(person, { dept })) return;
    const home = this.stored.get(person)?.dept;
    for (const each of this.everyRow())
      if (each.kind === 'Dept' && each !== home) without(each.entity.people, person.entity);
    if (home && !home.entity.people.includes(person.entity)) home.entity.people.push(person.entity);
    person.entity.dept = c % 3 === 0 && dept !== home ? home?.entity : dept.entity;
    if (c % 3 === 2 || dept === home) return;
    if (home && c % 2) without(home.entity.people, person.entity);
    dept.entity.people.push(person.entity);
  }

  link([a, b, c]) {
    const [person, skill] = [this.any('Person', a), this.any('Skill', b)];
    if (!person || !skill || this.upserts.some(({ heldBy }) => heldBy === person)) return;
    const { skills } = this.wanted.get(person)!;
    const links = !skills.includes(skill);
    const wasLinked = this.stored.get(person)?.skills.includes(skill) ?? false;
    const sides = [
      [person.entity.skills, skill.entity],
      [skill.entity.people, person.entity],
    ];
    for (const [array, member] of [
      [skills, skill],
      ...(links === wasLinked || c % 3 === 2 ? sides : [sides[c % 3]]),
    ]) {
      without(array, member);
      if (links) array.push(member);
    }
  }

  remove([a, b, c]) {
    const row = this.any(pick(KINDS, a)!, b);
    if (!row) return;
    for (const dept of rowsOf(this.wanted, 'Dept'))
      if (this.wanted.get(dept)!.parent === row) dept.entity.parent = null;
    if (row.kind === 'Task' && this.stored.has(row) && c % 2)
      without(this.wanted.get(row)!.person.entity.tasks, row.entity);
    else this.session.remove(row.entity);
    this.gone.add(row);
    remove(this.wanted, row);
  }

  upsert([a, level, c, d]) {
    const [name, ignore] = [a % VALUES, c % 3 === 0];
    const handle = this.session.repository(OFFICE.Skill).upsert({ name, level }, { on: 'name', ignore });
    const neededBy = d % 2 ? this.any('Task', c) : undefined;
    if (neededBy) neededBy.entity.needs = handle;
    const heldBy = this.hold(this.any('Person', d), handle, level % 2 === 0);
    this.upserts = [...this.upserts, { name, level, ignore, handle, neededBy, heldBy }];
  }

  /** Puts a handle among a person's skills, beside the stored ones or in their place. */
  hold(person: Row | undefined, handle, replaces: boolean) {
    const values = this.wanted.get(person!);
    const linked: Row[] = this.stored.get(person!)?.skills ?? [];
    // The other side may have let go of a skill, and a handle of that skill would contradict it.
    if (!values || linked.some((skill) => this.wanted.has(skill) && !values.skills.includes(skill)))
      return undefined;
    for (const skill of replaces ? linked : []) {
      without(values.skills, skill);
      without(person!.entity.skills, skill.entity);
    }
    person!.entity.skills.push(handle);
    return person;
  }

  everyRow() {
    return [...new Set([...this.stored.keys(), ...this.wanted.keys(), ...this.gone])];
  }

  /** All that a user can see of the entities. */
  picture(rows = this.everyRow()) {
    const name = (value) =>
      typeof value === 'object' && value !== null
        ? `#${rows.findIndex(({ entity }) => entity === value)}`
        : value;
    return rows.map(({ entity }) =>
      Object.fromEntries(
        Object.entries(entity).map(([property, value]) => [
          property,
          Array.isArray(value) ? value.map(name) : name(value),
        ]),
      ),
    );
  }

  async expectFailure(errorClass) {
    const before = this.picture();
    expect(await failure(this.session.flush())).toBeInstanceOf(errorClass);
    expect(this.picture()).toEqual(before);
    await this.checkDatabase();
  }

  /** If no order exists, the flush must say so. Unique values are then changed so that one does. */
  async untangle() {
    if (isReachable(this.stored, this.wanted)) return;
    seen.refusedOrders++;
    await this.expectFailure(FlushOrderError);
    for (const [row, values] of this.wanted) {
      const property = { Dept: 'code', Person: 'seat', Skill: 'name' }[row.kind];
      if (property) row.entity[property] = values[property] = this.spare++;
    }
  }

  async failingFlush([a]) {
    await this.untangle();
    const dept = this.any('Dept', a);
    if (!dept) return;
    const { budget } = dept.entity;
    dept.entity.budget = -1;
    await this.expectFailure(CheckViolationError);
    dept.entity.budget = budget;
  }

  async flush() {
    await this.untangle();
    const plan = await this.session.plan();
    const result = await this.session.flush();
    if (
      plan.reduce((sum, { operation, rows }) => sum + (operation === 'update' ? rows : 0), 0) > result.updated
    )
      seen.splitWrites++;
    await this.flushed();
  }

  async flushed() {
    seen.flushes++;
    const { wanted, stored } = this;
    for (const { name, level, ignore, handle, neededBy, heldBy } of this.upserts) {
      let row = rowsOf(wanted, 'Skill').find((each) => wanted.get(each)!.name === name);
      expect(handle.outcome).toBe(row ? (ignore ? 'ignored' : 'updated') : 'inserted');
      if (!row) wanted.set((row = { kind: 'Skill', entity: handle.entity }), { name, level });
      else if (!ignore) wanted.get(row)!.level = level;
      expect(handle.entity).toBe(row.entity);
      if (neededBy && wanted.has(neededBy)) wanted.get(neededBy)!.needs = row;
      const skills = wanted.get(heldBy!)?.skills;
      if (skills && !skills.includes(row)) skills.push(row);
    }
    for (const [row, values] of wanted) {
      const before = stored.get(row);
      if (row.kind === 'Dept' || row.kind === 'Skill') values.id ??= row.entity.id;
      if (row.kind !== 'Dept') continue;
      values.budget ??= 0;
      values.version = before
        ? before.version +
          Number(['code', 'budget', 'head', 'parent'].some((each) => before[each] !== values[each]))
        : 1;
    }
    this.upserts = [];
    this.gone = new Set();
    this.stored = copy(wanted);
    this.checkSession();
    expect(await this.session.plan()).toEqual([]);
  }

  checkSession() {
    const { wanted } = this;
    const expectMembers = (array, rows: Row[]) => {
      expect(array).toHaveLength(rows.length);
      expect(rows.every(({ entity }) => array.includes(entity))).toBe(true);
    };
    const referring = (kind: Kind, matches) => rowsOf(wanted, kind).filter((row) => matches(wanted.get(row)));
    for (const [row, values] of wanted) {
      const { entity, kind } = row;
      for (const property of PARENTS[kind]) expect(entity[property]).toBe(values[property]?.entity ?? null);
      for (const property of ['id', 'version', ...SCALARS[kind]])
        expect(entity[property]).toBe(values[property]);
      if (kind === 'Dept')
        expectMembers(
          entity.people,
          referring('Person', ({ dept }) => dept === row),
        );
      if (kind === 'Skill' && Object.hasOwn(entity, 'people'))
        expectMembers(
          entity.people,
          referring('Person', ({ skills }) => skills.includes(row)),
        );
      if (kind !== 'Person') continue;
      expectMembers(
        entity.tasks,
        referring('Task', ({ person }) => person === row),
      );
      expectMembers(entity.skills, values.skills);
    }
  }

  async checkDatabase() {
    expect((await this.session.execute(TABLES)).map((row) => lineOf(Object.values(row))).sort()).toEqual(
      tablesOf(this.stored),
    );
  }

  async loadAll() {
    const [depts, skills] = await Promise.all([
      this.session.repository(OFFICE.Dept).query().include('people.tasks').include('people.skills').all(),
      this.session.repository(OFFICE.Skill).query().include('people').all(),
    ]);
    return { depts, skills };
  }

  async reopen() {
    await this.flush();
    this.session = this.db.session();
    await this.loadAll();
    for (const [row, { id, person, number }] of this.wanted) {
      row.entity = this.session.reference<any>(
        OFFICE[row.kind],
        person ? { person: this.wanted.get(person)!.id, number } : id,
      );
    }
    this.checkSession();
  }

  async transaction({ steps, commits }) {
    const rows = this.everyRow();
    const before = {
      wanted: copy(this.wanted),
      stored: copy(this.stored),
      upserts: this.upserts,
      gone: new Set(this.gone),
    };
    const picture = this.picture(rows);
    const running = this.session.transaction(async () => {
      await this.perform(steps, true);
      if (!commits) throw new Rollback();
      await this.untangle();
    });
    if (commits) return running.then(() => this.flushed());
    const error = await failure(running);
    if (!(error instanceof Rollback)) throw error;
    seen.rollbacks++;
    Object.assign(this, before);
    expect(this.picture(rows)).toEqual(picture);
  }

  async perform(steps, inTransaction = false) {
    for (const [name, argument] of steps) {
      const action = name === 'reopen' && inTransaction ? 'flush' : name;
      // An upsert gives an entity whose collections are not loaded.
      if (
        action === 'link' &&
        rowsOf(this.wanted, 'Skill').some(({ entity }) => !Object.hasOwn(entity, 'people'))
      )
        continue;
      await this[action](argument);
      await this.checkDatabase();
    }
  }
}

const numbers = fc.array(fc.noBias(fc.nat(59)), { minLength: 4, maxLength: 4 });
const WEIGHTS = {
  create: 12,
  edit: 6,
  trade: 3,
  relink: 6,
  move: 4,
  link: 3,
  remove: 4,
  upsert: 2,
  flush: 4,
  failingFlush: 1,
  reopen: 1,
};
const simple = Object.entries(WEIGHTS).map(([name, weight]) => ({
  weight,
  arbitrary: fc.tuple(fc.constant(name), numbers),
}));
const stepsOf = (depth: number, maxLength: number) => {
  const nested =
    depth === 0
      ? []
      : [
          {
            weight: 2,
            arbitrary: fc.tuple(
              fc.constant('transaction'),
              fc.record({ steps: stepsOf(depth - 1, 10), commits: fc.boolean() }),
            ),
          },
        ];
  return fc.array(fc.oneof(...simple, ...nested), { maxLength, size: 'max' });
};

describe.each([...DATABASES, ...POOLED])('random steps on %s', (engine) => {
  const t = useDatabase(Object.values(OFFICE), { engine });

  test(
    'after each of any steps, the database and the session equal a plain model',
    async () => {
      const db = t.proxy ? await t.connect({ url: t.url }) : t.db;
      for (const name of Object.keys(seen)) seen[name] = 0;
      await fc.assert(
        fc.asyncProperty(
          fc.array(numbers, { minLength: 12, maxLength: 12 }),
          stepsOf(2, 40),
          async (population, steps: any) => {
            await db.transaction(async () => {
              for (const text of [
                'update dept set parent_id = null',
                'delete from task',
                'delete from skill',
                'delete from dept',
              ])
                await db.execute(sql.unsafe(text));
            });
            const run = new Run(db);
            population.forEach(([, ...rest], i) =>
              run.create([[0, 0, 1, 1, 1, 3, 1, 1, 2, 2, 0, 2][i], ...rest] as never),
            );
            await run.perform([...steps, ['reopen']]);
          },
        ),
        runs(engine === 'postgres' ? 120 : 40),
      );
      // The sequences must have reached the hard cases.
      expect(Math.min(...Object.values(seen))).toBeGreaterThan(0);
      if (process.env.PROPERTY_RUNS) console.log(seen);
    },
    PROPERTY_TIMEOUT,
  );
});
