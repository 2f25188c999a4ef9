// The indexes, constraints and statistics that a partition or an inheritance child has of its own. A step on the
// parent can take them away, and its way back makes them again.

import {
  type ColumnDefinition,
  type Constraint,
  includedColumns,
  listedColumns,
  type SchemaStatement,
  type TableDefinition,
} from '../../sql/definitions.js';
import { sql, type Sql } from '../../sql/fragment.js';
import { doBlock } from './clauses.js';
import { columnExtras, type HeirObject } from './extras.js';
import { literal } from './spelling.js';

/** Those of the tables `heirs` that read a column `a`. Keys come before the foreign keys that may need them. */
export const heirObjects = (heirs: Sql): Sql => sql`
  select own.kind, own.name, heir.oid::regclass::text as table,
    (select count(distinct refobjsubid) from pg_depend where (classid, objid, refclassid, refobjid) = (own.class, own.oid, 'pg_class'::regclass, heir.oid) and refobjsubid > 0) as width,
    array_remove(array[own.definition, 'comment on ' || own.target || ' is ' || quote_literal(obj_description(own.oid, own.class::text)),
      (select format('alter table %s cluster on %I', heir.oid::regclass, own.name) from pg_index where indexrelid = own.index and indisclustered),
      (select format('alter table %s replica identity using index %I', heir.oid::regclass, own.name) from pg_index where indexrelid = own.index and indisreplident)], null) as statements
  from ${heirs} as heir join pg_attribute h on (h.attrelid, h.attname) = (heir.oid, a.attname), lateral (
    select 'pg_class'::regclass as class, x.oid, x.relname as name, case when indisunique then 'unique' else 'index' end as kind, x.oid as index,
      regexp_replace(pg_get_indexdef(x.oid), ' ON ONLY ', ' ON ') as definition, 'index ' || x.oid::regclass::text as target
    from pg_index join pg_class x on x.oid = indexrelid where indrelid = heir.oid and indisvalid and not x.relispartition
    union all
    select 'pg_constraint'::regclass, k.oid, conname, case contype when 'f' then 'foreignKey' when 'c' then 'check' when 'x' then 'exclusion' else 'unique' end,
      case when contype <> 'f' then conindid end, format('alter table %s add constraint %I %s', heir.oid::regclass, conname, pg_get_constraintdef(k.oid)),
      format('constraint %I on %s', conname, heir.oid::regclass)
    from pg_constraint k where conrelid = heir.oid and contype in ('p', 'u', 'f', 'c', 'x') and conparentid = 0 and coninhcount = 0
    union all
    select 'pg_statistic_ext'::regclass, e.oid, stxname, 'statistics', null, pg_get_statisticsobjdef(e.oid), format('statistics %s.%I', stxnamespace::regnamespace, stxname)
    from pg_statistic_ext e where stxrelid = heir.oid
  ) as own
  where exists (select from pg_depend where (classid, objid, refclassid, refobjid, refobjsubid) = (own.class, own.oid, 'pg_class'::regclass, heir.oid, h.attnum))
  order by own.kind = 'foreignKey', 3, 2`;

function objectsOf(column: ColumnDefinition): readonly HeirObject[] {
  return columnExtras(column).heirObjects ?? [];
}

function isOn(column: ColumnDefinition, { table, name, kind }: HeirObject): boolean {
  return objectsOf(column).some((each) => each.table === table && each.name === name && each.kind === kind);
}

/** Those whose columns are all there. Columns are told by what they carry, which a rename leaves alone. */
function objectsIn({ columns }: TableDefinition): HeirObject[] {
  return columns.flatMap((column) =>
    objectsOf(column).filter((object) => {
      const read = columns.filter((each) => isOn(each, object));
      return read[0] === column && read.length === object.width;
    }),
  );
}

/** Those that a constraint may take over as its part when it is added to the parent. */
function adoptedBy(definition: TableDefinition, constraint: Constraint): HeirObject[] {
  const isUnique = constraint.kind === 'primaryKey' || (constraint.kind === 'index' && constraint.unique);
  const listed = new Set([...listedColumns(constraint), ...includedColumns(constraint)]);
  const readsMore =
    'terms' in constraint && (constraint.where || constraint.terms.some(({ kind }) => kind !== 'column'));
  return objectsIn(definition).filter((object) => {
    if (object.kind !== (isUnique ? 'unique' : constraint.kind)) return false;
    if (constraint.kind === 'check') return object.name === constraint.name;
    const hasAll = definition.columns.every((column) => !listed.has(column.name) || isOn(column, object));
    return hasAll && (readsMore || object.width === listed.size);
  });
}

function objectsLostTo(node: SchemaStatement): HeirObject[] {
  if (node.kind === 'createTable') return objectsIn(node.definition);
  if (node.kind !== 'alterTable') return [];
  const { change, after } = node;
  if (change.kind === 'dropConstraint') return change.isUndo ? adoptedBy(after, change.constraint) : [];
  const isRecomputed = change.kind === 'alterColumn' && change.aspect === 'computed' && change.to.computed;
  const column = change.kind === 'addColumn' ? change.column : isRecomputed && change.to;
  return column ? objectsIn(after).filter((object) => isOn(column, object)) : [];
}

/** What follows a statement, to make again those that are gone, on the partitions that exist where it runs. */
export function restoreHeirObjects(node: SchemaStatement): string[] {
  return objectsLostTo(node).map(({ table, name, statements }) => {
    const own = `(to_regclass(${literal(table)}), ${literal(name)})`;
    return doBlock(`begin if to_regclass(${literal(table)}) is not null and ${own} not in (
  select indrelid, relname from pg_index join pg_class on oid = indexrelid
  union all select conrelid, conname from pg_constraint union all select stxrelid, stxname from pg_statistic_ext
) then
  ${statements.join(';\n  ')};
end if; end`);
  });
}
