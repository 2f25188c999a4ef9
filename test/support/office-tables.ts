import { type Session, sql } from 'sluice-orm';
import { type Engine, supports } from './engines.js';

// The office's tables, in plain SQL.

const COLUMNS = {
  dept: 'id code budget head_id parent_id version site hours',
  person: 'id dept_id seat badge phones',
  task: 'person_id number after_person_id after_number needs_id',
  skill: 'id name level',
  person_skills: 'person_id skill_id',
  note: 'id subject_type subject_id',
  project: 'id rank tools',
  job: 'project_id person_id share',
  fund: 'project_id dept_id share place',
  lesson: 'project_id skill_id share place deleted_at',
  project_stages: 'project_id skill_id place',
};
const WIDTH = 8;
const camel = (name: string) => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
const json = (text: string | null) => text && JSON.stringify(JSON.parse(text), ['floor', 'phones', 'line']);

export function officeTables(engine: Engine, naming: 'snake_case' | 'camelCase') {
  const [quote, text] = engine === 'mariadb' ? ['`', 'char'] : ['"', 'text'];
  const named = (name: string) => quote + (naming === 'camelCase' ? camel(name) : name) + quote;
  const cell = (column: string | undefined) =>
    !column || (column === 'hours' && !supports(engine, 'ranges')) ? 'null' : named(column);
  const everyRow = sql.unsafe(
    Object.entries(COLUMNS)
      .map(([table, columns]) => {
        const cells = Array.from(
          { length: WIDTH },
          (_, i) => `cast(${cell(columns.split(' ')[i])} as ${text}) as c${i}`,
        );
        return `select '${table}' as kind, ${cells.join()} from ${named(table)}`;
      })
      .join(' union all '),
  );

  return {
    /** Sorted lines, as `tablesOf` gives them. A position is shown as the number of its list's rows before it. */
    async read(session: Session) {
      const rows = (await session.execute(everyRow)).map((row): any => {
        const [table, ...cells] = Object.values<any>(row);
        return { table, ...Object.fromEntries(COLUMNS[table].split(' ').map((name, i) => [name, cells[i]])) };
      });
      const isSkill = (key: string) => rows.some(({ table, id }) => table === 'skill' && id === key);
      const shown = {
        site: json,
        phones: json,
        // The key of a deleted row may stay in the array.
        tools: (keys) =>
          (keys.match(/\w+/g) ?? []).filter((key) => isSkill(key) || !/^\d+$/.test(key)).join(' '),
        place: (place, { table, project_id, deleted_at }) =>
          deleted_at
            ? ''
            : rows.filter(
                (row) =>
                  row.table === table &&
                  row.project_id === project_id &&
                  !row.deleted_at &&
                  +row.place < +place,
              ).length,
        deleted_at: (time) => time && 'deleted',
      };
      const lineOf = (row) =>
        `${row.table}(${COLUMNS[row.table].split(' ').map((name) => shown[name]?.(row[name], row) ?? row[name])})`;
      return rows.map(lineOf).sort();
    },

    /** Leaves the key to the database, and gives it. */
    async insertProject(session: Session, rank: number) {
      const none = supports(engine, 'arrays') ? '{}' : '[]';
      const [{ id }] = await session.execute(
        sql.unsafe(`insert into project (${named('rank')}, tools) values (${rank}, '${none}') returning id`),
      );
      return id as string;
    },

    async empty(session: Session) {
      await session.execute(sql.unsafe(`update dept set ${named('parent_id')} = null`));
      for (const table of ['note', 'project', 'task', 'skill', 'dept'])
        await session.execute(sql.unsafe(`delete from ${table}`));
    },
  };
}
