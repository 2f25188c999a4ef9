import { inspect } from 'node:util';
import fc from 'fast-check';
import { connect, SluiceError, sql } from 'sluice-orm';
import { afterAll, beforeAll, expect } from 'vitest';
import { DIALECTS, type Engine, useDatabase, withParameters } from './database.js';
import { KEYS, ownerOf, seedTenants, storedByTenant, tenantModelOn } from './tenant-model.js';
import { tenantOperations } from './tenant-operations.js';

export interface Step {
  tenant: 'a' | 'b';
  operation: string;
  id: number;
  other: number;
  flushes: boolean;
}

/** Each dialect, and PostgreSQL once more with its policies. */
export const SETTINGS: [name: string, engine: Engine, options?: { rowLevelSecurity: boolean }][] = [
  ...DIALECTS.map((engine): [string, Engine] => [engine, engine]),
  ['postgres under row-level security', 'postgres', { rowLevelSecurity: true }],
];

const shown = (value) =>
  inspect(value, { depth: 4, breakLength: Infinity }).replaceAll(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, 'TIME');

/** A database on which two tenants take steps. With `rowLevelSecurity`, they connect as a role that its policies bind. */
export function useTenants(engine: Engine, { rowLevelSecurity = false } = {}) {
  const model = tenantModelOn(engine);
  const entities = Object.values(model);
  const operations = new Map(tenantOperations(engine, model).map((operation) => [operation.name, operation]));
  const t = useDatabase(rowLevelSecurity ? [] : entities, { engine });
  const role = sql.identifier(t.schema);
  let db;
  beforeAll(async () => {
    if (!rowLevelSecurity) return void (db = t.db);
    await t.db.execute(sql`create role ${role}`);
    await t.db.execute(sql`grant all on schema ${role} to ${role}`);
    db = await connect({ url: withParameters(t.url, { role: t.schema }), entities, rowLevelSecurity });
    await db.schema.create();
  });
  afterAll(async () => {
    if (!rowLevelSecurity) return;
    await db?.close();
    await t.db.execute(sql`drop owned by ${role}`);
    await t.db.execute(sql`drop role ${role}`);
  });

  const succeeded = new Set<string>();
  const unflushed = new WeakSet<object>();

  async function seed(tenants) {
    await seedTenants(t.db, engine, tenants);
    await db.cache.evict();
  }

  /** Gives what the tenant learns from the step: its result, or its error. */
  async function take({ tenant, operation, id, other, flushes }: Step, i: number, session?) {
    const { type, run } = operations.get(operation)!;
    // A session that kept a shared row would rightly find it stale once the other has written it.
    const isKept = session && type !== model.Board;
    const s = isKept ? session : db.session({ tenant });
    const [mine, unused] = tenant === 'a' ? [1, 7] : [2, 8];
    try {
      const given = { db, s, tenant, id, other, mine, unused, name: `${tenant}${i + 100}` };
      const result = await run({ ...given, repo: s.repository(type), ref: () => s.reference(type, id) });
      if (!flushes && isKept) return (unflushed.add(s), shown(result));
      const counts = await s.flush();
      unflushed.delete(s);
      succeeded.add(operation);
      return shown([operation.startsWith('upsert') ? (result as any)?.entity : result, counts]);
    } catch (error) {
      if (!(error instanceof SluiceError) || ['QUERY_FAILED', 'SESSION_IN_DOUBT'].includes(error.code))
        throw error;
      s.clear();
      // Of two missing rows in one flush, the database finds first the one whose key nobody has.
      if (unflushed.delete(s) && ['STALE_ENTITY', 'FOREIGN_KEY_VIOLATION'].includes(error.code))
        return 'A missing row';
      // The database words a missing row in its own way. That tells only that a key is taken.
      return error.code === 'FOREIGN_KEY_VIOLATION' ? error.code : `${error.code}: ${error.message}`;
    }
  }

  /**
   * No step may show, change or link to a row of the other tenant. Then a takes its steps again, in a database where b
   * never was, and must get the same results, the same errors and the same rows: so it has learnt nothing of b.
   */
  async function check(steps: Step[]) {
    await seed(['a', 'b']);
    const sessions = { a: db.session({ tenant: 'a' }), b: db.session({ tenant: 'b' }) };
    const learnt = new Map<number, string>();
    let stored = await storedByTenant(t.db);
    for (const [i, step] of steps.entries()) {
      const { tenant } = step;
      const [stranger, before, where] = [tenant === 'a' ? 'b' : 'a', stored, `step ${i}, ${shown(step)}`];
      // Primary keys are shared by all, so a tenant can tell that one is taken.
      const [table, key] = operations.get(step.operation)!.claims?.(step) ?? [];
      const isTaken = key !== undefined && ownerOf(key) === stranger;
      if (isTaken && !before[stranger].some((row) => row.startsWith(`${table} | ${key} `))) continue;
      const outcome = await take(step, i, isTaken ? undefined : sessions[tenant]);
      stored = await storedByTenant(t.db);
      expect(outcome, where).not.toMatch(new RegExp(`'${stranger}\\d*'`));
      expect(stored[stranger], where).toEqual(before[stranger]);
      expect(stored.crossings, where).toEqual([]);
      if (isTaken) expect(stored[tenant], where).toEqual(before[tenant]);
      else if (tenant === 'a') learnt.set(i, outcome);
    }

    await seed(['a']);
    const alone = db.session({ tenant: 'a' });
    for (const [i, outcome] of learnt)
      expect(outcome, `step ${i} beside b and alone, ${shown(steps[i])}`).toBe(
        await take(steps[i], i, alone),
      );
    expect(stored.a, 'beside b and alone').toEqual((await storedByTenant(t.db)).a);
  }

  const key = fc.noBias(fc.constantFrom(1, 1, 1, 2, 2, 2, 3, 4, ...KEYS.slice(2)));
  const step = fc.record<Step>({
    tenant: fc.noBias(fc.constantFrom('a', 'a', 'b')),
    operation: fc.noBias(fc.constantFrom(...operations.keys())),
    id: key,
    other: key,
    flushes: fc.noBias(fc.integer({ min: 0, max: 3 })).map(Boolean),
  });
  /** Tenant a does each operation on each pair of keys. */
  const inTurn = (names: string[], pairs: number[][]): Step[] =>
    names.flatMap((operation) =>
      pairs.map(([id, other]) => ({ tenant: 'a', operation, id, other, flushes: true })),
    );
  return {
    t,
    model,
    seed,
    inTurn,
    as: (tenant, work) => db.withSession(work, { tenant }),
    stored: () => storedByTenant(t.db),
    names: [...operations.keys()],
    succeeded,
    check,
    steps: fc.array(step, { minLength: 1, maxLength: 50, size: 'max' }),
  };
}
