import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { Check, Column, Index, ManyToMany, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, supports, useDatabase } from '../support/database.js';
import { entity } from '../support/entities.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

// Both schemas are drawn from the same slots: three tables of three columns. A slot that both have is the same data.

/** Each holds the digits 1 and 2, so any can become any other. */
const TYPES: Record<string, [any, object]> = {
  smallint: ['smallint', {}],
  bigint: ['bigint', {}],
  numeric: ['numeric', { precision: 6 }],
  varchar: ['varchar', { length: 4 }],
  text: ['text', {}],
  enum: ['enum', { values: ['1', '2'] }],
  longEnum: ['enum', { values: ['0', '1', '9', '2'] }],
};
const valueFor = (type, n) => (type === 'smallint' ? n : type === 'bigint' ? BigInt(n) : String(n));
const rarely = fc.noBias(fc.nat(3)).map((n) => n === 0);
const triple = (each) => fc.tuple(each, each, each);
const mostly = (each) => fc.option(each, { nil: undefined, freq: 5 });
const columns = fc.record({
  type: fc.constantFrom(...Object.keys(TYPES)),
  renamed: rarely,
  nullable: fc.boolean(),
  hasDefault: fc.boolean(),
  extra: fc.constantFrom('none', 'unique', 'index', 'partial', 'check'),
});
const tables = fc.record({
  renamed: rarely,
  key: fc.constantFrom('id', 'id', 'wide', 'code', 'both'),
  columns: triple(mostly(columns)),
  comment: rarely,
  links: rarely,
  parent: fc.option(
    fc.record({ table: fc.nat(2), onDelete: fc.constantFrom('no action', 'cascade', 'set null') }),
    { nil: undefined, freq: 2 },
  ),
});
const schemas = triple(mostly(tables));
const nameOf = (stem, slot, earlier) => (earlier && slot.renamed ? `${stem}_new` : stem);

function entitiesOf(engine, schema, earlier?) {
  const classes = schema.map((table, i) => {
    if (!table) return undefined;
    const old = earlier?.[i];
    const name = nameOf(`t${i}`, table, old);
    const inKey = (which) =>
      table.key === which || table.key === 'both' || (which === 'id' && table.key === 'wide')
        ? PrimaryKey
        : Column;
    const fields: any = {
      id: inKey('id')(table.key === 'wide' ? 'bigint' : 'integer'),
      code: inKey('code')('varchar', { length: 9 }),
    };
    const decorators: any[] = [];
    table.columns.forEach((column, j) => {
      if (!column) return;
      const own = nameOf(`c${j}`, column, old?.columns[j]);
      const isNew = old && !old.columns[j];
      const [type, options] = TYPES[column.type];
      fields[`c${j}`] = Column(type, {
        ...options,
        name: own,
        renamedFrom: `c${j}`,
        nullable: column.nullable,
        default: column.hasDefault || (isNew && !column.nullable) ? valueFor(column.type, 1) : undefined,
      });
      // Rows whose values are filled in all get the same, which a unique key on them alone would refuse.
      const decorator = {
        unique: Unique([`c${j}`, 'code']),
        index: Index([`c${j}`]),
        partial:
          supports(engine, 'partialIndexes') && Index(['code'], { where: sql.unsafe(`${own} is not null`) }),
        check: Check(sql.unsafe(`${own} is null or code <> ''`)),
      }[column.extra];
      if (decorator) decorators.push(decorator);
    });
    const target = table.parent?.table;
    if (schema[target])
      fields[`to${target}`] = ManyToOne(() => classes[target], {
        nullable: true,
        onDelete: table.parent.onDelete,
      });
    if (table.links && i > 0 && schema[0]) fields.links = ManyToMany(() => classes[0]);
    return entity(name, fields, { renamedFrom: `t${i}`, comment: table.comment ? name : '' }, ...decorators);
  });
  return classes;
}

async function fill(db, schema, classes) {
  await db.withSession((session) => {
    const rows = schema.map(
      (table, i) =>
        table &&
        [1, 2].map((n) =>
          session.repository(classes[i]).create({
            id: n,
            code: `k${n}`,
            ...Object.fromEntries(
              table.columns.flatMap((column, j) => (column ? [[`c${j}`, valueFor(column.type, n)]] : [])),
            ),
          }),
        ),
    );
    schema.forEach((table, i) =>
      rows[i]?.forEach((row, n) => {
        if (rows[table.parent?.table]) row[`to${table.parent.table}`] = rows[table.parent.table][1 - n];
        if (row.links) row.links.push(rows[0][n]);
      }),
    );
  });
}

/** What both schemas have, read through the entities of one. */
async function surviving(db, classes, a, b) {
  const found: string[] = [];
  for (const i of [0, 1, 2].filter((each) => a[each] && b[each])) {
    const paths = [
      'id',
      'code',
      ...[0, 1, 2].filter((j) => a[i].columns[j] && b[i].columns[j]).map((j) => `c${j}`),
    ];
    const target = a[i].parent?.table;
    if (target === b[i].parent?.table && a[target] && b[target]) paths.push(`to${target}.code`);
    if (i > 0 && a[i].links && b[i].links && a[0] && b[0]) paths.push('links.code');
    const rows = await db
      .session()
      .repository(classes[i])
      .query()
      .orderBy({ code: 'asc' })
      .select(...paths);
    found.push(JSON.stringify(rows, (_, value) => (typeof value === 'object' ? value : String(value))));
  }
  return found;
}

describe.each(DIALECTS)('random schema changes on %s', (engine) => {
  const t = useDatabase([], { engine });

  test(
    'a migration takes any schema to any other with its data, and back',
    { timeout: PROPERTY_TIMEOUT },
    async () => {
      await fc.assert(
        fc.asyncProperty(schemas, schemas, async (a, b) => {
          await t.wipe();
          const migrations = await mkdtemp(join(tmpdir(), 'sluice-migrations-'));
          const [from, to] = [entitiesOf(engine, a), entitiesOf(engine, b, a)];
          const using = (classes, work) => t.with({ entities: classes.filter(Boolean), migrations }, work);
          const migrate = async (db) =>
            (await db.migrations.generate('next', { allowDataLoss: true })) && db.migrations.up();
          const tableNames = async () =>
            (await t.tableNames()).filter((name) => name !== 'sluice_migrations');
          try {
            const before = await using(
              from,
              async (db) => (
                await migrate(db),
                await fill(db, a, from),
                [await surviving(db, from, a, b), await tableNames()]
              ),
            );
            await using(to, async (db) => {
              const moved = await migrate(db);
              expect(await db.migrations.diff()).toEqual([]);
              expect(await surviving(db, to, a, b)).toEqual((before as any)[0]);
              if (moved) await db.migrations.down({ allowDataLoss: true });
            });
            await using(from, async (db) => {
              expect(await db.schema.diff()).toEqual([]);
              expect([await surviving(db, from, a, b), await tableNames()]).toEqual(before);
            });
          } finally {
            await rm(migrations, { recursive: true });
          }
        }),
        { ...runs(10), endOnFailure: true },
      );
    },
  );
});
