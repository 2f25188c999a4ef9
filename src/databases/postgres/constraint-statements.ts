import type {
  Constraint,
  ExclusionDefinition,
  ForeignKeyDefinition,
  IndexDefinition,
  KeyDefinition,
  PolicyDefinition,
} from '../../sql/definitions.js';
import type { QualifiedName } from '../../sql/types.js';
import { commentIfAny, doBlock, storedText } from './clauses.js';
import { constraintExtras, type IndexExtras } from './extras.js';
import { QueryWriter } from './query-writer.js';
import { policyCondition } from './row-security.js';
import { identifier, literal, nameList, qualified } from './spelling.js';

type Indexed = KeyDefinition | IndexDefinition | ExclusionDefinition;

export const OPERATOR_CLASSES = {
  l2: 'vector_l2_ops',
  cosine: 'vector_cosine_ops',
  innerProduct: 'vector_ip_ops',
};

const OPERATOR_CLASS = /(\w_ops"?)((?:\s+(?:asc|desc))?(?:\s+nulls\s+\w+)?\s*)$/i;

/** What is stored of its index, if that was of the same method and so still fits. */
function fittingIndex(constraint: Indexed): IndexExtras | null | undefined {
  const { index } = constraintExtras(constraint);
  const using = 'using' in constraint ? (constraint.using ?? 'btree').toLowerCase() : index?.using;
  return index?.using === using ? index : undefined;
}

function termTexts(constraint: IndexDefinition | ExclusionDefinition): string[] {
  const metric =
    constraint.kind === 'index' && constraint.metric ? ` ${OPERATOR_CLASSES[constraint.metric]}` : '';
  return constraint.terms.map((term, i) => {
    const parameters = fittingIndex(constraint)?.tuning[i]?.[0];
    const text = storedText(term) + metric;
    return parameters
      ? text.replace(OPERATOR_CLASS, (_, end, order) => `${end} (${parameters})${order}`)
      : text;
  });
}

function includeClause({ include }: Indexed): string {
  return include?.length ? ` include (${nameList(include)})` : '';
}

function nullsClause({ nullsNotDistinct }: KeyDefinition | IndexDefinition): string {
  return nullsNotDistinct ? ' nulls not distinct' : '';
}

function storageClauses(constraint: Indexed): string {
  const options = fittingIndex(constraint)?.options;
  const tablespace = constraintExtras(constraint).index?.tablespace;
  const place = `${constraint.kind === 'index' ? '' : ' using index'} tablespace ${tablespace}`;
  return (options ? ` with (${options})` : '') + (tablespace ? place : '');
}

function keyClause(key: KeyDefinition): string {
  const columns = nameList(key.columns) + (constraintExtras(key).hasPeriod ? ' without overlaps' : '');
  return `${key.kind === 'unique' ? `unique${nullsClause(key)}` : 'primary key'} (${columns})${includeClause(key)}${storageClauses(key)}`;
}

function exclusionClause(exclusion: ExclusionDefinition): string {
  const { terms, operators, using, where } = exclusion;
  const items = termTexts(exclusion).map((text, i) => {
    // An expression needs brackets, unless it is a call.
    const isBare =
      terms[i].kind === 'column' || /^\s*(?:[\w."]*\(|[\w"]+(?:\s+[\w."]+)*\s*(?:\(.*\))?$)/.test(text);
    return `${isBare ? text : `(${text})`} with ${operators[i]}`;
  });
  return `exclude using ${identifier(using ?? 'btree')} (${items.join(', ')})${includeClause(exclusion)}${storageClauses(exclusion)}${where ? ` where (${storedText(where)})` : ''}`;
}

function foreignKeyClause(key: ForeignKeyDefinition): string {
  const { hasPeriod, isMatchFull, setsDefault } = constraintExtras(key);
  const listOf = (columns: readonly string[]): string =>
    hasPeriod
      ? `${nameList(columns.slice(0, -1))}, period ${nameList(columns.slice(-1))}`
      : nameList(columns);
  const [onDelete, set] =
    setsDefault && key.onDelete === 'no action'
      ? ['set default', setsDefault.filter((name) => key.columns.includes(name))]
      : [key.onDelete, key.clears];
  const rule = (event: string, action = 'no action'): string =>
    action === 'no action' ? '' : ` on ${event} ${action}`;
  return (
    `foreign key (${listOf(key.columns)}) references ${qualified(key.target)} (${listOf(key.targetColumns)})${isMatchFull ? ' match full' : ''}` +
    `${rule('update', key.onUpdate)}${rule('delete', onDelete)}${set?.length ? ` (${nameList(set)})` : ''}`
  );
}

export function constraintClause(
  constraint: Exclude<Constraint, IndexDefinition | PolicyDefinition>,
): string {
  const { isImmediate, isNoInherit, isNotEnforced, isNotValid } = constraintExtras(constraint);
  const start = `constraint ${identifier(constraint.name)}`;
  const end = isNotEnforced ? ' not enforced' : isNotValid ? ' not valid' : '';
  if (constraint.kind === 'check')
    return `${start} check (${storedText(constraint.condition)})${isNoInherit ? ' no inherit' : ''}${end}`;
  const body =
    constraint.kind === 'foreignKey'
      ? foreignKeyClause(constraint)
      : constraint.kind === 'exclusion'
        ? exclusionClause(constraint)
        : keyClause(constraint);
  return `${start} ${body}${constraint.deferrable ? ' deferrable initially deferred' : isImmediate ? ' deferrable' : ''}${end}`;
}

function createIndex(table: QualifiedName, index: IndexDefinition): string {
  const { name, unique, using, where } = index;
  return (
    `create ${unique ? 'unique ' : ''}index ${identifier(name)} on ${qualified(table)}${using ? ` using ${identifier(using)}` : ''} ` +
    `(${termTexts(index).join(', ')})${includeClause(index)}${nullsClause(index)}${storageClauses(index)}${where ? ` where ${storedText(where)}` : ''}`
  );
}

/**
 * An index that is made anew on a partitioned table names its parts itself. This gives them their old names, on those
 * partitions that exist where it runs. They step aside first, since they may hold each other's.
 */
export function renameParts(table: QualifiedName, constraints: readonly Constraint[]): string[] {
  const rows = constraints.flatMap((constraint) =>
    (constraintExtras(constraint).index?.parts ?? []).map(
      (part) => `(${[qualified({ ...table, name: constraint.name }), ...part].map(literal).join(', ')})`,
    ),
  );
  if (rows.length === 0) return [];
  const body = `declare part record; begin for part in
  select relid, case when aside then 'sluice_' || relid::oid else old.name end as name from (values
    ${rows.join(',\n    ')}
  ) as old(whole, owner, name), pg_partition_tree(old.whole::regclass), pg_index, unnest(array[true, false]) as aside
  where indexrelid = relid and indrelid = to_regclass(old.owner) order by aside desc
loop execute format('alter index %s rename to %I', part.relid, part.name); end loop; end`;
  return [doBlock(body)];
}

function indexTargets(table: QualifiedName, constraint: Constraint): string[] {
  const terms = 'terms' in constraint ? constraint.terms : [];
  return terms.flatMap(({ kind }, i) => {
    const target = constraintExtras(constraint).index?.tuning[i]?.[1] ?? undefined;
    if (target === undefined || kind === 'column') return [];
    return `alter index ${qualified({ ...table, name: constraint.name })} alter column ${i + 1} set statistics ${target}`;
  });
}

/** What the statement that makes it cannot say. */
function settingsOf(table: QualifiedName, constraint: Constraint): string[] {
  const { comment, index } = constraintExtras(constraint);
  const [start, name] = [`alter table ${qualified(table)}`, identifier(constraint.name)];
  return [
    ...commentIfAny(`constraint ${name} on ${qualified(table)}`, comment),
    ...commentIfAny(`index ${qualified({ ...table, name: constraint.name })}`, index?.comment),
    ...(index?.isClustered ? [`${start} cluster on ${name}`] : []),
    ...(index?.isReplicaIdentity ? [`${start} replica identity using index ${name}`] : []),
    ...indexTargets(table, constraint),
    ...renameParts(table, [constraint]),
  ];
}

export function addConstraint(table: QualifiedName, constraint: Constraint): string[] {
  if (constraint.kind === 'policy') {
    return [
      `create policy ${identifier(constraint.name)} on ${qualified(table)} using (${policyCondition(new QueryWriter(), table, constraint)})`,
      // Forced, because the role that owns a table is otherwise exempt.
      `alter table ${qualified(table)} enable row level security, force row level security`,
    ];
  }
  return [
    constraint.kind === 'index'
      ? createIndex(table, constraint)
      : `alter table ${qualified(table)} add ${constraintClause(constraint)}`,
    ...settingsOf(table, constraint),
  ];
}

export function dropConstraint(table: QualifiedName, { kind, name }: Constraint): string[] {
  if (kind === 'index') return [`drop index ${qualified({ ...table, name })}`];
  if (kind !== 'policy') return [`alter table ${qualified(table)} drop constraint ${identifier(name)}`];
  return [
    `drop policy ${identifier(name)} on ${qualified(table)}`,
    `alter table ${qualified(table)} disable row level security, no force row level security`,
  ];
}
