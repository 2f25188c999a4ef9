import { createHash } from 'node:crypto';
import type { Ask, OnlineStep } from '../../../sql/online.js';
import { identifier } from '../spelling.js';
import { additionIn, relation } from './patterns.js';
import { buildIndex, dropConcurrently, validate } from './statements.js';

// A partitioned table adopts the matching indexes and foreign keys that its partitions have, and reads no rows for
// them. Partitions are looked up when the migration runs, since each database has its own.

const MAX_NAME_BYTES = 63;
/** Migrations of other schemas may run meanwhile, and have working names of their own. */
const PREFIX = `'sluice_part_' || left(md5(current_schema()), 8) || '_'`;

export async function preparePartitions(statement: string, ask: Ask): Promise<OnlineStep[]> {
  const addition = additionIn(statement);
  if (!addition || !(addition.index || /^foreign\s/i.test(addition.clause!))) return [];
  const { table, clause, index, using } = addition;
  const hash = createHash('sha256').update(statement).digest('hex').slice(0, 8);
  const leaves = await ask(`
    select c.oid::regclass::text, w.name, k.convalidated
    from pg_partition_tree(${relation(table)}) t join pg_class c on c.oid = t.relid
    cross join lateral (select ${PREFIX} || '${hash}_' || c.oid as name) w
    left join pg_constraint k on k.conrelid = c.oid and k.conname = w.name
    where c.relkind = 'r' and t.level > 0 order by c.oid`);
  return (leaves as [string, string, boolean | null][]).flatMap(([leaf, workingName, isValid]) => {
    const name = identifier(workingName);
    const add = (text: string): OnlineStep[] =>
      isValid === null ? [{ statements: [`alter table ${leaf} add constraint ${name} ${text}`] }] : [];
    if (isValid) return [];
    if (index) return [buildIndex(leaf, name, index), ...(using ? add(using(name)) : [])];
    return [...add(`${clause} not valid`), validate(leaf, name)];
  });
}

function clipped(text: string, bytes: number): string {
  return new TextDecoder().decode(Buffer.from(text).subarray(0, bytes), { stream: true });
}

/** As the server names an index: the longer of the table's name and the columns' gives way until all fits. */
function chosenName(table: string, columns: string | undefined, label: string): string {
  const parts = columns === undefined ? [table] : [table, columns];
  const sizes = [Buffer.byteLength(table), Buffer.byteLength(columns ?? '')];
  while (sizes[0] + sizes[1] > MAX_NAME_BYTES - label.length - parts.length)
    sizes[sizes[0] > sizes[1] ? 0 : 1]--;
  return [...parts.map((part, i) => clipped(part, sizes[i])), label].join('_');
}

type IndexRow = [
  index: string,
  name: string,
  leaf: string,
  leafName: string,
  schema: string,
  isAdopted: boolean,
  keyType: string | null,
  columns: string,
];

async function settleIndexes(ask: Ask): Promise<OnlineStep[]> {
  const rows = await ask(`
    select x.oid::regclass::text, x.relname::text, c.oid::regclass::text, c.relname::text, c.relnamespace::regnamespace::text, x.relispartition,
      (select contype::text from pg_constraint where conindid = x.oid and contype in ('p', 'u')),
      (select string_agg(attname, '_' order by attnum) from pg_attribute where attrelid = x.oid)
    from pg_class x join pg_index i on i.indexrelid = x.oid join pg_class c on c.oid = i.indrelid
    where starts_with(x.relname, ${PREFIX}) order by x.oid`);
  const steps: OnlineStep[] = [];
  const given = new Set<string>();
  const isTaken = async (name: string): Promise<boolean> =>
    given.has(name) || (await ask(`select ${relation(name)} is not null`))[0][0] === true;
  for (const [index, name, leaf, leafName, schema, isAdopted, keyType, columns] of rows as IndexRow[]) {
    if (!isAdopted) {
      const dropKey = { statements: [`alter table ${leaf} drop constraint ${identifier(name)}`] };
      steps.push(keyType ? dropKey : dropConcurrently(index));
      continue;
    }
    const label = keyType === 'p' ? 'pkey' : keyType ? 'key' : 'idx';
    const candidate = (n: number): string =>
      identifier(chosenName(leafName, keyType === 'p' ? undefined : columns, `${label}${n || ''}`));
    let n = 0;
    while (await isTaken(`${schema}.${candidate(n)}`)) n++;
    given.add(`${schema}.${candidate(n)}`);
    steps.push({ statements: [`alter index ${index} rename to ${candidate(n)}`] });
  }
  return steps;
}

async function settleForeignKeys(ask: Ask): Promise<OnlineStep[]> {
  const rows = await ask(`
    select k.conrelid::regclass::text, k.conname::text, parent.conname::text
    from pg_constraint k left join pg_constraint parent on parent.oid = k.conparentid
    where k.contype = 'f' and starts_with(k.conname, ${PREFIX}) and parent.conrelid is distinct from k.conrelid
      and not exists (select from pg_constraint where conrelid = k.conrelid and conname = parent.conname)`);
  return (rows as [string, string, string | null][]).map(([leaf, name, wanted]) => ({
    statements: [
      wanted === null
        ? `alter table ${leaf} drop constraint ${identifier(name)}`
        : `alter table ${leaf} rename constraint ${identifier(name)} to ${identifier(wanted)}`,
    ],
  }));
}

/** What no table has adopted is dropped: its partition had the like already, or its step was edited since. */
export async function settlePartitions(ask: Ask): Promise<OnlineStep[]> {
  return [...(await settleForeignKeys(ask)), ...(await settleIndexes(ask))];
}
