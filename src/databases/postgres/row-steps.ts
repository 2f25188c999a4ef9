// The steps of a migration that read or write rows. They look up what is in their way when they run, since each
// database may have triggers, policies and partitions of its own.

import type { QualifiedName } from '../../sql/types.js';
import { OWN_CHECK } from '../portable/own-checks.js';
import { fillingFrom, type Repoint, repointing } from '../portable/repointing.js';
import { doBlock } from './clauses.js';
import { identifier, literal, qualified } from './spelling.js';

const oidOf = (table: QualifiedName): string => `${literal(qualified(table))}::regclass`;

/** A statement of a block, which fails it if the query has a row. */
export function failIfAny(query: string, complaint: string): string {
  return `if exists (${query}) then\n    raise using errcode = '${OWN_CHECK}', message = ${literal(complaint)};\n  end if`;
}

// Each of these is a query for pairs of statements: one that suspends something, and one that restores it.

/** With `row_security` off, a policy that still applies fails the statement rather than hides rows. */
function policiesOn(tables: readonly QualifiedName[]): string {
  return `select format('alter table %s no force row level security', oid::regclass), format('alter table %s force row level security', oid::regclass)
    from pg_class where oid in (${tables.map(oidOf).join(', ')}) and relforcerowsecurity and row_security_active(oid)
    union all select 'set local row_security = off', 'set local row_security = ' || current_setting('row_security')`;
}

/** A check that is deferred would keep the table from being altered again. */
function reactionsOf(table: QualifiedName): string {
  return `with recursive family(id) as (select ${oidOf(table)}::oid union select inhrelid from pg_inherits join family on inhparent = id)
    select format('alter table only %s disable %s %I', id::regclass, kind, name),
      format('alter table only %s enable %s %s %I', id::regclass, case state when 'A' then 'always' when 'R' then 'replica' end, kind, name)
    from family join (
      select tgrelid, 'trigger', tgname, tgenabled from pg_trigger where not tgisinternal and tgtype & 16 <> 0
      union all select ev_class, 'rule', rulename, ev_enabled from pg_rewrite where ev_type = '2'
    ) as reaction(owner, kind, name, state) on owner = id and state <> 'D'
    union all select format('set constraints %s.%I immediate', connamespace::regnamespace, conname), format('set constraints %s.%I deferred', connamespace::regnamespace, conname)
    from family join pg_constraint on conrelid = id where condeferred and contype <> 't'`;
}

/** One statement, so that nothing stays suspended, whatever fails and whether or not there is a transaction. */
function suspending(pairs: string, statements: readonly string[]): string {
  return doBlock(`#variable_conflict use_column
declare sluice_off text; sluice_on text; sluice_back text[] := '{}';
begin
  for sluice_off, sluice_on in
    ${pairs}
  loop execute sluice_off; sluice_back := sluice_on || sluice_back; end loop;
  ${statements.join(';\n  ')};
  foreach sluice_on in array sluice_back loop execute sluice_on; end loop;
end`);
}

/** Runs statements of a block on all the rows of a table, whatever its policies. */
export function seeingAll(table: QualifiedName, statements: readonly string[]): string {
  return suspending(policiesOn([table]), statements);
}

export function repoint(node: Repoint): string {
  const { table } = node.definition;
  const parts = repointing({ identifier, table: qualified }, node);
  return suspending(`${reactionsOf(table)}\n    union all ${policiesOn([table, node.target])}`, [
    `update ${fillingFrom(parts)}`,
    failIfAny(parts.strays, parts.complaint),
  ]);
}
