import fc from 'fast-check';
import { CheckViolationError, type Database, FlushOrderError, serialize, type Session } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DATABASES, failure, POOLED, supports, useDatabase } from '../support/database.js';
import { ProjectList, startEdits, WAYS } from '../support/office-lists.js';
import {
  canonical,
  copy,
  isFree,
  isReachable,
  type Kind,
  type List,
  LISTS,
  PARENTS,
  remove,
  REQUIRED_PARENT,
  type Row,
  rowsOf,
  type State,
  tablesOf,
  without,
} from '../support/office-model.js';
import { officeTables } from '../support/office-tables.js';
import { office, Phone, Site } from '../support/office.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

const SCALARS = {
  Dept: ['code', 'budget'],
  Person: ['seat', 'badge'],
  Task: [],
  Skill: ['name', 'level'],
  Note: [],
  Project: ['rank'],
};
/** Values that are edited in place. */
const OBJECTS = ['site', 'hours', 'phones'];
const TARGETS = { head: 'Person', parent: 'Dept', dept: 'Dept', after: 'Task', needs: 'Skill' } as const;
const KINDS: Kind[] = ['Dept', 'Person', 'Task', 'Skill', 'Note', 'Project'];
/** The relations that are not hidden. */
const VISIBLE = {
  Dept: ['head', 'people', 'notes', 'sponsored'],
  Person: ['dept', 'tasks', 'notes', 'projects'],
};
const SUBJECTS: Kind[] = ['Dept', 'Person', 'Skill'];
/** Few values, so that they are often reused. */
const VALUES = 5;

class Rollback extends Error {}
const pick = <T>(items: T[], n: number): T | undefined => items[n % items.length];
const seen = { flushes: 0, refusedOrders: 0, splitWrites: 0, rollbacks: 0, reorders: 0, createdIfAbsent: 0 };
const loaded = (row: Row, property: string): any[] | undefined =>
  Object.hasOwn(row.entity, property) ? row.entity[property] : undefined;
const newProject = (rank: number) => ({
  rank,
  ...Object.fromEntries(LISTS.map(({ property }) => [property, []])),
});
const noEdits = () => Object.fromEntries(LISTS.map(({ property }) => [property, startEdits()]));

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
  /** Skills that `createIfAbsent` has put in a list. */
  wishes: { name: number; project: Row; list: List }[] = [];
  gone = new Set<Row>();
  spare = 100;

  constructor(
    readonly db: Database,
    readonly classes: Record<string, any>,
    readonly tables: ReturnType<typeof officeTables>,
    readonly hasRanges: boolean,
  ) {
    this.session = db.session();
  }

  any(kind: Kind, n: number) {
    return pick(rowsOf(this.wanted, kind), n);
  }

  listOf(project: Row, list: List) {
    return new ProjectList(this.session, this.classes, this.wanted, project, list);
  }

  everyList() {
    return rowsOf(this.wanted, 'Project').flatMap((project) =>
      LISTS.map((list) => this.listOf(project, list)),
    );
  }

  /** A handle could stand for any member, so its list is left alone until the flush. */
  holdsHandle({ project, list }: ProjectList) {
    return this.wishes.some((wish) => wish.project === project && wish.list === list);
  }

  anyList(n: number, list: List) {
    const project = this.any('Project', n);
    const found = project && this.listOf(project, list);
    return found && !this.holdsHandle(found) ? found : undefined;
  }

  create([a, b, c, d]) {
    const row: Row = { kind: pick(KINDS, a)!, entity: undefined };
    const values = {
      Dept: {
        code: b % VALUES,
        budget: d % 2 ? d : undefined,
        site: c % 2 ? { floor: c % VALUES, phones: [{ line: d % VALUES }] } : null,
        ...(this.hasRanges && { hours: b % 2 ? { lower: 0, upper: 1 + (d % 3), bounds: '[]' } : null }),
        head: this.any('Person', c) ?? null,
        parent: d % 3 ? null : (this.any('Dept', c) ?? null),
      },
      Person: {
        id: b % (2 * VALUES),
        dept: this.any('Dept', c),
        seat: d % VALUES,
        badge: c % 4 ? null : b % VALUES,
        phones: b % 2 ? [{ line: c % VALUES }] : [],
        skills: [],
      },
      Task: {
        person: this.any('Person', c),
        number: b % VALUES,
        after: this.any('Task', d) ?? null,
        needs: null,
      },
      Skill: { name: b % VALUES, level: c },
      Note: { subject: this.any(pick(SUBJECTS, b)!, c) },
      Project: newProject(b % VALUES),
    }[row.kind];
    const parent = REQUIRED_PARENT[row.kind];
    if ((parent && !values[parent]) || !isFree(this.wanted, row, values)) return;
    const data = Object.entries(values).map(([property, value]: [string, any]) => [
      property,
      value?.entity ?? copy(value),
    ]);
    row.entity = this.session.repository<any>(this.classes[row.kind]).create(Object.fromEntries(data));
    this.wanted.set(row, row.kind === 'Project' ? { ...values, edits: noEdits() } : values);
  }

  set(row: Row, changes) {
    if (!isFree(this.wanted, row, { ...this.wanted.get(row), ...changes })) return false;
    Object.assign(this.wanted.get(row)!, changes);
    return true;
  }

  edit([a, b, c, d]) {
    const row = this.any(pick(['Dept', 'Person', 'Skill', 'Project'] as const satisfies Kind[], a)!, b);
    const property = row && pick(SCALARS[row.kind], c)!;
    const changes = { [property!]: property === 'badge' && d % 7 === 0 ? null : d % VALUES };
    if (row && this.set(row, changes)) Object.assign(row.entity, changes);
  }

  /** Edits JSON and ranges in place. Some of the edits change nothing. */
  editInside([a, b, c, d]) {
    const row = this.any(a % 3 ? 'Dept' : 'Person', b);
    if (!row) return;
    const values = this.wanted.get(row)!;
    const n = d % 3;
    if (row.kind === 'Dept' && a % 2 && this.hasRanges) {
      for (const dept of [values, row.entity]) {
        if (!dept.hours || c % 5 === 0) dept.hours = n ? { lower: 0, upper: n } : null;
        else Object.assign(dept.hours, { upper: n + 1, bounds: c % 2 ? '[]' : '[)' });
      }
    } else if (row.kind === 'Dept' && (!values.site || c % 7 === 0)) {
      values.site = n ? { floor: 0, phones: [] } : null;
      this.session
        .repository<any>(this.classes.Dept)
        .assign(row.entity, { site: n ? { ...(row.entity.site && { floor: 0 }), phones: [] } : null });
    } else {
      for (const holder of [values, row.entity].map((each) => each.site ?? each)) {
        const { phones } = holder;
        if (c % 5 === 0 && row.kind === 'Dept') holder.floor = n;
        else if (c % 5 < 2 || phones.length === 0)
          phones.push(Object.assign(holder === (values.site ?? values) ? {} : new Phone(), { line: n }));
        else if (c % 5 === 2) pick<any>(phones, b).line = n;
        else if (c % 5 === 3) phones.reverse();
        else phones.shift();
      }
    }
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

  move([a, b, c]) {
    this.moveChild(this.any('Person', a), this.any('Dept', b), 'people', c);
  }

  moveNote([a, b, c, d]) {
    this.moveChild(this.any('Note', a), this.any(pick(SUBJECTS, d)!, b), 'notes', c);
  }

  /** Moves a child through its own side, through the collections, or through both. */
  moveChild(child: Row | undefined, parent: Row | undefined, collection: string, n: number) {
    const property = child && REQUIRED_PARENT[child.kind];
    if (!child || !parent || !this.set(child, { [property]: parent })) return;
    const home = this.stored.get(child)?.[property];
    const [from, to] = [home && loaded(home, collection), loaded(parent, collection)];
    for (const each of this.everyRow())
      if (each !== home && (collection === 'notes' || each.kind === 'Dept'))
        without(loaded(each, collection) ?? [], child.entity);
    if (from && !from.includes(child.entity)) from.push(child.entity);
    child.entity[property] = n % 3 === 0 && parent !== home && to ? home?.entity : parent.entity;
    if (n % 3 === 2 || parent === home || !to) return;
    if (from && n % 2) without(from, child.entity);
    to.push(child.entity);
  }

  toggle([a, b, c, d]) {
    const list = this.anyList(Math.floor(a / LISTS.length), pick(LISTS, a)!);
    const member = list && this.any(list.list.target, b);
    if (member) list.toggle(member, pick([...WAYS], c)!, d);
  }

  reorder([a, b, c]) {
    const lists = this.everyList().filter(({ list, members }) => list.ordered && members.length > 1);
    const list = pick(
      lists.filter((each) => !this.holdsHandle(each)),
      a,
    );
    list?.reorder(b, c);
    if (list && this.stored.has(list.project)) seen.reorders++;
  }

  share([a, b, c, d]) {
    const list = this.anyList(
      a,
      pick(
        LISTS.filter(({ through }) => through),
        b,
      )!,
    );
    const member = list && pick(list.members, c);
    if (member && this.stored.get(list.project)?.[list.list.property].includes(member)) list.share(member, d);
  }

  /** Leaves a stored child out of an `assign`, or adds a task and keeps the rest. */
  assign([a, b, c]) {
    const [kind, collection] = a % 3 ? (['Task', 'tasks'] as const) : (['Person', 'people'] as const);
    const parent = this.any(kind === 'Task' ? 'Person' : 'Dept', b);
    if (!parent) return;
    const assign = (members, orphans) =>
      this.session
        .repository<any>(this.classes[parent.kind])
        .assign(parent.entity, { [collection]: members }, { orphans });
    const before = [...parent.entity[collection]];
    if (a % 3 === 1) {
      const row: Row = { kind, entity: undefined };
      const values = { person: parent, number: c % VALUES, after: null, needs: null };
      // Data with the key of a removed task would mean that task.
      const isTaken = (task: Row) =>
        task.kind === 'Task' &&
        task.entity.number === values.number &&
        task.entity.person.id === parent.entity.id;
      if (this.everyRow().some(isTaken)) return;
      assign([{ number: values.number }], 'keep');
      row.entity = parent.entity.tasks.find((task) => !before.includes(task));
      return void this.wanted.set(row, values);
    }
    const stays = (row: Row) =>
      [this.stored, this.wanted].every((state) => state.get(row)?.[REQUIRED_PARENT[kind]] === parent);
    const child = pick(rowsOf(this.wanted, kind).filter(stays), c);
    if (!child) return;
    assign(
      before.filter((entity) => entity !== child.entity),
      { [collection]: 'delete' },
    );
    this.gone.add(child);
    remove(this.wanted, child);
  }

  createIfAbsent([a, b, c]) {
    const list = this.anyList(
      a,
      pick(
        LISTS.filter(({ target }) => target === 'Skill'),
        b,
      )!,
    );
    const name = c % (VALUES + 2);
    // A handle would contradict the unlinking of its row.
    if (!list || [...list.edits.ways.keys()].some((row) => !list.members.includes(row))) return;
    if (this.upserts.some((upsert) => upsert.name === name)) return;
    const { property } = list.list;
    this.session
      .repository<any>(this.classes.Project)
      .assign(
        list.project.entity,
        { [property]: [{ name, level: name }] },
        { createIfAbsent: { [property]: 'name' }, orphans: 'keep' },
      );
    this.wishes = [...this.wishes, { name, project: list.project, list: list.list }];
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
    if (this.wishes.some((wish) => wish.name === name)) return;
    const handle = this.session
      .repository<any>(this.classes.Skill)
      .upsert({ name, level }, { on: 'name', ignore });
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
    const name = (value) => {
      if (typeof value !== 'object' || value === null) return value;
      if (Array.isArray(value)) return value.map(name);
      // Another form of a range is no edit, so a rollback has nothing to undo.
      if ('lower' in value) return canonical(value);
      const index = rows.findIndex(({ entity }) => entity === value);
      const { Job, Fund, Lesson } = this.classes;
      const isPart = [Object, Site, Phone, Job, Fund, Lesson].includes(value.constructor);
      return isPart ? open(value) : `#${index}`;
    };
    const open = (object) =>
      Object.fromEntries(Object.entries(object).map(([key, value]) => [key, name(value)]));
    return rows.map(({ entity }) => open(entity));
  }

  /** To remove a row, a flush reads its notes, and they may stay loaded. */
  expectPicture(rows: Row[], before: Record<string, unknown>[]) {
    const now = this.picture(rows);
    for (const [i, entity] of now.entries()) if (!('notes' in before[i])) delete entity.notes;
    expect(now).toEqual(before);
  }

  async expectFailure(errorClass) {
    const before = this.picture();
    expect(await failure(this.session.flush())).toBeInstanceOf(errorClass);
    this.expectPicture(this.everyRow(), before);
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
    for (const { name, project, list } of this.wishes) {
      const members = wanted.get(project)?.[list.property];
      if (!members) continue;
      let row = rowsOf(wanted, 'Skill').find((each) => wanted.get(each)!.name === name);
      if (!row) {
        seen.createdIfAbsent++;
        row = { kind: 'Skill', entity: project.entity[list.property].find((skill) => skill.name === name) };
        wanted.set(row, { name, level: name });
      }
      if (!members.includes(row)) members.push(row);
    }
    for (const list of this.everyList()) list.flushed();
    for (const row of stored.keys())
      if (!wanted.has(row)) expect(this.session.stateOf(row.entity)).toBe('removed');
    for (const [row, values] of wanted) {
      const before = stored.get(row);
      if (row.kind !== 'Task') values.id ??= row.entity.id;
      if (row.kind !== 'Dept') continue;
      values.budget ??= 0;
      if (values.hours) values.hours = canonical(values.hours);
      const differs = (each: string) =>
        OBJECTS.includes(each)
          ? JSON.stringify(before![each]) !== JSON.stringify(values[each])
          : before![each] !== values[each];
      // Another form of the stored range is not written, and stays as it is.
      if (!before || differs('hours')) expect(row.entity.hours).toEqual(values.hours);
      values.version = before
        ? before.version + Number(['code', 'budget', 'head', 'parent', ...OBJECTS].some(differs))
        : 1;
    }
    this.upserts = [];
    this.wishes = [];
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
      expect([entity.site, entity.phones, canonical(entity.hours)]).toEqual([
        values.site,
        values.phones,
        values.hours,
      ]);
      if (entity.site) expect(entity.site).toBeInstanceOf(Site);
      for (const phone of (entity.site ?? entity).phones ?? []) expect(phone).toBeInstanceOf(Phone);
      if (loaded(row, 'notes'))
        expectMembers(
          entity.notes,
          referring('Note', ({ subject }) => subject === row),
        );
      for (const { property, inverse } of LISTS)
        if (loaded(row, inverse))
          expectMembers(
            entity[inverse],
            referring('Project', (project) => project[property].includes(row)),
          );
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
    for (const list of this.everyList()) list.check();
  }

  checkStates() {
    const wrong = this.everyRow().flatMap((row) => {
      const [isWanted, isStored] = [this.wanted.has(row), this.stored.has(row)];
      // One that is removed before it has a row fits both words.
      const states = isWanted ? [isStored ? 'stored' : 'new'] : isStored ? ['removed'] : ['new', 'removed'];
      const state = this.session.stateOf(row.entity);
      return states.includes(state) ? [] : `${row.kind} is ${state}, not ${states.join()}`;
    });
    expect(wrong).toEqual([]);
  }

  async checkDatabase() {
    expect(await this.tables.read(this.session)).toEqual(tablesOf(this.stored));
  }

  /** What is not included here is eager. */
  async loadAll() {
    const load = (kind: Kind, paths: string[]) =>
      this.session
        .repository<any>(this.classes[kind])
        .query()
        .include(paths as never)
        .all();
    await Promise.all([
      load('Dept', ['people.skills', 'people.projects', 'notes', 'sponsored']),
      load('Skill', ['people', 'notes', 'stageOf', 'toolOf', 'courseOf']),
      load('Project', ['members', 'jobs', 'sponsors', 'tools', 'courses', 'lessons']),
    ]);
  }

  /** Default orders and hidden relations, in a session that has just read everything. */
  checkLoaded() {
    const expectFalling = (numbers: number[]) => expect(numbers).toEqual(numbers.toSorted((a, b) => b - a));
    for (const { kind, entity } of this.wanted.keys()) {
      if (kind === 'Dept') expectFalling(entity.people.map(({ seat }) => seat));
      if (kind === 'Person') expectFalling(entity.projects.map(({ rank }) => rank));
    }
    for (const [kind, keys] of Object.entries(VISIBLE)) {
      const row = this.any(kind as Kind, 0);
      if (row)
        expect(
          Object.keys(serialize(row.entity, { keys } as never)).filter((key) =>
            ['parent', 'skills'].includes(key),
          ),
        ).toEqual([]);
    }
  }

  async reopen([a, b] = [1, 0]) {
    await this.flush();
    this.session = this.db.session();
    for (const { entity } of this.wanted.keys()) expect(this.session.stateOf(entity)).toBe('detached');
    if (a % 2 === 0) {
      const id = await this.tables.insertProject(this.session, b % VALUES);
      expect(id).toMatch(/^[\da-f]{8}-[\da-f]{4}-7/);
      this.wanted.set(
        { kind: 'Project', entity: undefined },
        { id, ...newProject(b % VALUES), edits: noEdits() },
      );
      this.stored = copy(this.wanted);
    }
    await this.loadAll();
    for (const [row, { id, person, number }] of this.wanted) {
      row.entity = this.session.reference<any>(
        this.classes[row.kind],
        person ? { person: this.wanted.get(person)!.id, number } : id,
      );
    }
    this.checkSession();
    this.checkLoaded();
  }

  async transaction({ steps, commits }) {
    const rows = this.everyRow();
    const before = {
      wanted: copy(this.wanted),
      stored: copy(this.stored),
      upserts: this.upserts,
      wishes: this.wishes,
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
    this.expectPicture(rows, picture);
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
      this.checkStates();
      await this.checkDatabase();
    }
  }
}

const numbers = fc.array(fc.noBias(fc.nat(59)), { minLength: 4, maxLength: 4 });
const WEIGHTS = {
  create: 12,
  edit: 6,
  editInside: 4,
  trade: 3,
  relink: 6,
  move: 4,
  moveNote: 3,
  link: 3,
  toggle: 10,
  reorder: 3,
  share: 2,
  assign: 2,
  createIfAbsent: 2,
  remove: 6,
  upsert: 2,
  flush: 6,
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
            weight: 3,
            arbitrary: fc.tuple(
              fc.constant('transaction'),
              fc.record({ steps: stepsOf(depth - 1, 10), commits: fc.boolean() }),
            ),
          },
        ];
  return fc.array(fc.oneof(...simple, ...nested), { maxLength, size: 'max' });
};

/** The kinds of the rows that each case starts with, as places in `KINDS`. */
const POPULATION = [0, 0, 1, 1, 1, 3, 1, 1, 2, 2, 0, 2, 3, 3, 4, 4, 5, 5];

describe.each([...DATABASES, ...POOLED])('random steps on %s', (engine) => {
  const naming = engine === 'pglite' || engine === 'mariadb' ? 'camelCase' : 'snake_case';
  const hasRanges = supports(engine, 'ranges');
  const classes = office(hasRanges);
  const tables = officeTables(engine, naming);
  const t = useDatabase(Object.values(classes), { engine, naming });

  test(
    'after each of any steps, the database and the session equal a plain model',
    async () => {
      const db = t.proxy ? await t.connect({ url: t.url, naming }) : t.db;
      for (const name of Object.keys(seen)) seen[name] = 0;
      await fc.assert(
        fc.asyncProperty(
          fc.array(numbers, { minLength: POPULATION.length, maxLength: POPULATION.length }),
          fc.array(numbers, { minLength: 10, maxLength: 40, size: 'max' }),
          stepsOf(2, 40),
          async (population, links, steps: any) => {
            await db.session().transaction((session) => tables.empty(session));
            const run = new Run(db, classes, tables, hasRanges);
            population.forEach(([, ...rest], i) => run.create([POPULATION[i], ...rest] as never));
            for (const link of links) run.toggle(link as never);
            await run.perform([...(links.length % 3 ? [['flush']] : []), ...steps, ['reopen']]);
          },
        ),
        runs(engine === 'postgres' ? 50 : 18),
      );
      // The sequences must have reached the hard cases.
      expect(Math.min(...Object.values(seen))).toBeGreaterThan(0);
      if (process.env.PROPERTY_RUNS) console.log(seen);
    },
    PROPERTY_TIMEOUT,
  );
});
