// What the office schema should hold, in plain objects. It shares no code with Sluice.

export type Kind = 'Dept' | 'Person' | 'Task' | 'Skill' | 'Note' | 'Project';

/** One row for life. Its values, in a `State`, refer to other rows by these objects. */
export interface Row {
  readonly kind: Kind;
  entity: any;
}

export type State = Map<Row, Record<string, any>>;

export const PARENTS = {
  Dept: ['head', 'parent'],
  Person: ['dept'],
  Task: ['person', 'after', 'needs'],
  Skill: [],
  Note: ['subject'],
  Project: [],
};
export const REQUIRED_PARENT = { Person: 'dept', Task: 'person', Note: 'subject' };
const REQUIRED_UNIQUES = {
  Dept: [['code']],
  Person: [['id'], ['dept', 'seat']],
  Task: [['person', 'number']],
  Skill: [['name']],
  Note: [],
  Project: [],
};

/** What the database adds to a badge and to a level. */
export const SHIFT = 1000;

/** A many-to-many of a project. */
export interface List {
  property: string;
  target: Kind;
  inverse: string;
  ordered: boolean;
  through?: { kind: string; collection: string; end: string; hasSoftDeletes?: boolean };
}

export const LISTS: List[] = [
  {
    property: 'members',
    target: 'Person',
    inverse: 'projects',
    ordered: false,
    through: { kind: 'Job', collection: 'jobs', end: 'person' },
  },
  {
    property: 'sponsors',
    target: 'Dept',
    inverse: 'sponsored',
    ordered: true,
    through: { kind: 'Fund', collection: 'funds', end: 'dept' },
  },
  { property: 'stages', target: 'Skill', inverse: 'stageOf', ordered: true },
  { property: 'tools', target: 'Skill', inverse: 'toolOf', ordered: true },
  {
    property: 'courses',
    target: 'Skill',
    inverse: 'courseOf',
    ordered: true,
    through: { kind: 'Lesson', collection: 'lessons', end: 'skill', hasSoftDeletes: true },
  },
];

export const without = (array: unknown[], item) =>
  void (array.includes(item) && array.splice(array.indexOf(item), 1));

/** Copies all but the rows. */
export function copy<T>(value: T): T;
export function copy(value) {
  if (typeof value !== 'object' || value === null || 'entity' in value) return value;
  if (Array.isArray(value)) return value.map(copy);
  if (value instanceof Map) return new Map([...value].map(([key, each]) => [key, copy(each)]));
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, copy(each)]));
}

export function rowsOf(state: State, kind: Kind) {
  return [...state.keys()].filter((row) => row.kind === kind);
}

/** Whether `row` could have `values` without taking a unique value from another row. */
export function isFree(state: State, row: Row, values) {
  const rivals = rowsOf(state, row.kind)
    .filter((other) => other !== row)
    .map((other) => state.get(other)!);
  const keys = [
    ...REQUIRED_UNIQUES[row.kind],
    ...(values.badge === undefined || values.badge === null ? [] : [['badge']]),
  ];
  return keys.every((key) =>
    rivals.every((rival) => key.some((property) => rival[property] !== values[property])),
  );
}

export function remove(state: State, row: Row) {
  state.delete(row);
  for (const [other, values] of state) {
    if (values[REQUIRED_PARENT[other.kind]] === row) remove(state, other);
    for (const property of PARENTS[other.kind]) if (values[property] === row) values[property] = null;
    for (const property of ['skills', ...LISTS.map((list) => list.property)])
      without(values[property] ?? [], row);
  }
}

/**
 * Whether single-row statements can lead from one state to the other. Nullable columns can always be emptied
 * first and filled last; among the rest, making any change that is allowed never blocks another.
 */
export function isReachable(from: State, to: State) {
  const withoutBadges = (state: State): State =>
    new Map([...state].map(([row, values]) => [row, { ...values, badge: null }]));
  const [now, goal] = [withoutBadges(from), withoutBadges(to)];
  const left = new Set([...now.keys(), ...goal.keys()]);
  const canGo = (row: Row) => {
    const values = goal.get(row);
    if (!values) return [...now].every(([other, its]) => its[REQUIRED_PARENT[other.kind]] !== row);
    const parent = values[REQUIRED_PARENT[row.kind]];
    return (!parent || now.has(parent)) && isFree(now, row, values);
  };
  for (let next = [...left].find(canGo); next; next = [...left].find(canGo)) {
    if (goal.has(next)) now.set(next, goal.get(next)!);
    else now.delete(next);
    left.delete(next);
  }
  return left.size === 0;
}

/** A range of integers as the database keeps it. */
export function canonical(range) {
  if (!range) return range;
  const { lower, upper, bounds } = range;
  return { lower, upper: upper + Number(bounds === '[]'), bounds: '[)' };
}

/** The tables for a state, as sorted lines of text. */
export function tablesOf(state: State) {
  const of = (row: Row) => state.get(row)!;
  const key = (row: Row | null) => (row ? of(row).id : '');
  const taskKey = (row: Row | null) => (row ? `${key(of(row).person)},${of(row).number}` : ',');
  const json = (value) => (value ? JSON.stringify(value) : '');
  const range = (hours) => (hours ? `[${hours.lower},${hours.upper})` : '');
  const lines: string[] = [...state].flatMap(([row, values]) => {
    if (row.kind === 'Dept')
      return `dept(${values.id},${values.code},${values.budget},${key(values.head)},${key(values.parent)},${values.version},${json(values.site)},${range(values.hours)})`;
    if (row.kind === 'Task') return `task(${taskKey(row)},${taskKey(values.after)},${key(values.needs)})`;
    if (row.kind === 'Skill') return `skill(${values.id},${values.name},${values.level + SHIFT})`;
    if (row.kind === 'Note') return `note(${values.id},${values.subject.kind},${key(values.subject)})`;
    if (row.kind === 'Project') {
      const { id, edits } = values;
      return [
        `project(${id},${values.rank},${values.tools.map(key).join(' ')})`,
        ...values.members.map((person) => `job(${id},${key(person)},${edits.members.shares.get(person)})`),
        ...values.sponsors.map(
          (dept, i) => `fund(${id},${key(dept)},${edits.sponsors.shares.get(dept)},${i})`,
        ),
        ...[...edits.courses.shares].map(([skill, share]) => {
          const place = values.courses.indexOf(skill);
          return `lesson(${id},${key(skill)},${share},${place < 0 ? ',deleted' : `${place},`})`;
        }),
        ...values.stages.map((skill, i) => `project_stages(${id},${key(skill)},${i})`),
      ];
    }
    return [
      `person(${values.id},${key(values.dept)},${values.seat},${values.badge === null ? '' : values.badge + SHIFT},${json(values.phones)})`,
      ...values.skills.map((skill) => `person_skills(${values.id},${key(skill)})`),
    ];
  });
  return lines.sort();
}
