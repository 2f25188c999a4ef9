import { sql } from 'sluice-orm';
import { expect } from 'vitest';
import type { Engine } from '../engines.js';
import { named, nameOf, referringColumns, specialValue, tableOf } from './entities.js';
import { hasJoinTable, isOrdered, keepsLinks, keyColumns, SPECIALS, valueFor } from './model.js';

const NUMBERS = [1, 2];
/** The first row's are not in the order of their keys. */
const linksOf = (n) => (n === 1 ? [2, 1] : [1]);
const subjectOf = ({ subject }, n) => subject.targets.at(n === 1 ? 0 : -1);
const uuidOf = (n) => `0000000${n}-0000-4000-8000-000000000000`;

export async function fill(db, { tables }, classes) {
  await db.withSession(async (session) => {
    const create = (table, i, n) =>
      session.repository(classes[i]).create({
        id: table.key === 'wide' ? BigInt(n) : n,
        code: `k${n}`,
        ...(table.uuid && { uuid: uuidOf(n) }),
        ...Object.fromEntries([
          ...table.columns.flatMap((column, j) => (column ? [[`c${j}`, valueFor(column.type, n)]] : [])),
          ...SPECIALS.flatMap((name) =>
            table[name] ? [[name, specialValue(name, table[name].form, n)]] : [],
          ),
        ]),
      });
    const rows = tables.map((table, i) => table && NUMBERS.map((n) => create(table, i, n)));
    tables.forEach((table, i) =>
      rows[i]?.forEach((row, at) => {
        if (table.parent) row[`to${table.parent.table}`] = rows[table.parent.table][1 - at];
        if (table.links) row.links.push(...linksOf(at + 1).map((n) => rows[0][n - 1]));
        if (table.subject) row.subject = rows[subjectOf(table, at + 1)][1 - at];
      }),
    );
  });
}

function asText(value) {
  if (value === null) return null;
  if (value instanceof Uint8Array) return Buffer.from(value).toString('hex');
  return typeof value === 'object' ? JSON.stringify(value) : String(value);
}

/** Sees in plain SQL, and then through the entities of `now`, that the tables hold all that both schemas have room for. */
export async function checkRows(db, engine: Engine, { a, b }, now, classes) {
  const quoted = (name) => (engine === 'mariadb' ? `\`${name}\`` : `"${name}"`);
  const read = async (text) =>
    (await db.execute(sql.unsafe(text))).map((row) => Object.values(row).map(asText));
  const tableAt = (i) => quoted(tableOf(now, i));
  const refers = (from, stem, alias, target) =>
    referringColumns(now, stem, now.tables[target])
      .map((column, at) => `${from}.${quoted(column)} = ${alias}.${keyColumns(now.tables[target])[at]}`)
      .join(' and ');

  for (const i of [0, 1, 2].filter((each) => a.tables[each] && b.tables[each])) {
    const [first, second, table] = [a, b, now].map(({ tables }) => tables[i]);
    const values = async (what, joins = '') =>
      (await read(`select ${what} from ${tableAt(i)} own ${joins} order by own.code`)).flat();
    const through = (...paths) =>
      db
        .session()
        .repository(classes[i])
        .query()
        .orderBy({ code: 'asc' })
        .select(...paths);

    expect(await values('id, code')).toEqual(['1', 'k1', '2', 'k2']);
    for (const j of [0, 1, 2].filter((each) => first.columns[each] && second.columns[each])) {
      expect(await values(quoted(nameOf(now, `c${j}`, table.columns[j])))).toEqual(['1', '2']);
      expect((await through(`c${j}`)).map((row) => String(row[`c${j}`]))).toEqual(['1', '2']);
    }
    if (first.uuid && second.uuid) expect(await values('uuid')).toEqual(NUMBERS.map(uuidOf));
    else if (table.uuid) expect(new Set(await values('uuid')).size).toBe(2);

    for (const name of SPECIALS.filter((each) => table[each])) {
      const { form, fallback } = table[name];
      const held = (as) =>
        NUMBERS.map((n) => (first[name] && second[name] ? n : fallback)).map((n) =>
          n ? specialValue(name, as, n) : null,
        );
      const stored = await values(quoted(nameOf(now, name, table[name])));
      if (name.includes('Spot')) expect(stored.map((text) => JSON.parse(text))).toEqual(held('plain'));
      else expect(stored).toEqual(held('plain').map(asText));
      const shown = (await through(name)).map((row) => row[name]);
      if (name === 'hexDigits') expect(shown.map(asText)).toEqual(stored);
      else expect(shown).toEqual(held(form));
    }

    const parent = first.parent?.table;
    if (first.parent && parent === second.parent?.table) {
      const join = `join ${tableAt(parent)} far on ${refers('own', `to${parent}`, 'far', parent)}`;
      expect(await values('far.code', join)).toEqual(['k2', 'k1']);
    }

    if (first.subject && second.subject) {
      const column = (part) => quoted(named(now, table.subject.renamed ? 'topic' : 'subject', part));
      expect(await values(column('type'))).toEqual(NUMBERS.map((n) => `t${subjectOf(first, n)}`));
      for (const n of NUMBERS) {
        const target = subjectOf(first, n);
        if (!second.subject.targets.includes(target)) continue;
        const join = `left join ${tableAt(target)} far on far.${keyColumns(now.tables[target]).join()} = own.${column('id')}`;
        expect((await values('far.code', join))[n - 1]).toBe(`k${3 - n}`);
      }
    }

    if (keepsLinks(first, second)) {
      const keepsOrder = isOrdered(first) && isOrdered(second);
      const expected = NUMBERS.map((n) =>
        (keepsOrder ? linksOf(n) : linksOf(n).sort((a, b) => String(a).localeCompare(String(b)))).map(
          (to) => `k${to}`,
        ),
      );
      if (hasJoinTable(table)) {
        const stem = (end) => (table.links.kind === 'join' ? tableOf(now, end) : `t${end}`);
        expect(
          await read(`select own.code as own_code, far.code from ${quoted(named(now, tableOf(now, i), 'links'))} link
            join ${tableAt(i)} own on ${refers('link', stem(i), 'own', i)}
            join ${tableAt(0)} far on ${refers('link', stem(0), 'far', 0)}
            order by own.code, ${isOrdered(table) ? 'link.position,' : ''} far.code`),
        ).toEqual(expected.flatMap((codes, at) => codes.map((code) => [`k${at + 1}`, code])));
      } else {
        const keys = (
          await read(`select ${keyColumns(now.tables[0]).join()} from ${tableAt(0)} order by code`)
        ).flat();
        const arrays = await values(engine === 'postgres' ? 'to_json(link_keys)' : 'link_keys');
        expect(arrays.map((text) => JSON.parse(text).map(String))).toEqual(
          NUMBERS.map((n) => linksOf(n).map((to) => keys[to - 1])),
        );
      }
      const shown = (await through('links.code')).map(({ links }) => links.map(({ code }) => code));
      expect(keepsOrder ? shown : shown.map((codes) => codes.sort())).toEqual(expected);
    } else if (table.links) expect(await through('links.code')).toEqual([{ links: [] }, { links: [] }]);

    if (table.uuid?.databaseDefault) {
      const columns = table.columns.flatMap((each, j) => (each ? [quoted(nameOf(now, `c${j}`, each))] : []));
      const given = ['3', "'k3'", ...columns.map(() => "'1'")];
      await read(`insert into ${tableAt(i)} (${['id', 'code', ...columns].join()}) values (${given.join()})`);
      expect((await values('uuid'))[2][14]).toBe(String(table.uuid.version));
      await read(`delete from ${tableAt(i)} where code = 'k3'`);
    }
  }
}
