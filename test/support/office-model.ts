// What the office schema should hold, in plain objects. It shares no code with Sluice.

export type Kind = 'Dept' | 'Person' | 'Task' | 'Skill';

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
};
export const REQUIRED_PARENT = { Person: 'dept', Task: 'person' };
const REQUIRED_UNIQUES = {
  Dept: [['code']],
  Person: [['id'], ['dept', 'seat']],
  Task: [['person', 'number']],
  Skill: [['name']],
};

export function copy(state: State): State {
  return new Map(
    [...state].map(([row, values]) => [
      row,
      { ...values, ...(values.skills && { skills: [...values.skills] }) },
    ]),
  );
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
    if (values.skills) values.skills = values.skills.filter((skill) => skill !== row);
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

/** The tables for a state, as sorted lines of text. */
export function tablesOf(state: State) {
  const of = (row: Row) => state.get(row)!;
  const key = (row: Row | null) => (row ? of(row).id : '');
  const taskKey = (row: Row | null) => (row ? `${key(of(row).person)},${of(row).number}` : ',');
  const lines: string[] = [...state].flatMap(([row, values]) => {
    if (row.kind === 'Dept')
      return `dept(${values.id},${values.code},${values.budget},${key(values.head)},${key(values.parent)},${values.version})`;
    if (row.kind === 'Task') return `task(${taskKey(row)},${taskKey(values.after)},${key(values.needs)})`;
    if (row.kind === 'Skill') return `skill(${values.id},${values.name},${values.level})`;
    return [
      `person(${values.id},${key(values.dept)},${values.seat},${values.badge ?? ''})`,
      ...values.skills.map((skill) => `link(${values.id},${key(skill)})`),
    ];
  });
  return lines.sort();
}
