import { isView } from '../../sql/objects.js';
import { groupBy } from '../../util/group-by.js';
import type { Access, DefinitionRow, Grant } from './objects-definitions.js';
import { literal } from './spelling.js';

function granting(grants: readonly Grant[], target: string, column = ''): string[] {
  const groups = groupBy(grants, (each) => each.grantee + (each.isGrantable ? ' with grant option' : ''));
  return [...groups].map(
    ([to, own]) => `grant ${own.map(({ privilege }) => privilege + column).join(', ')} on ${target} to ${to}`,
  );
}

/** The role that migrates goes unnamed where it can, as it may have another name on another server. */
function accessStatements(
  { owner, isMine, grants, ownerHasAll, favoured }: Access,
  kind: string,
  target: string,
): string[] {
  const owning = isMine ? [] : [`alter ${kind} ${target} owner to ${owner}`];
  if (!grants) return owning;
  const on = `${isView({ kind }) ? 'table' : kind} ${target}`;
  const isListed = (role: string): boolean => role !== owner || !ownerHasAll;
  const cleared = [...new Set(['public', owner, ...favoured])].filter(isListed);
  return [
    ...owning,
    `revoke all on ${on} from ${cleared.join(', ')}`,
    ...granting(
      grants.filter(({ grantee }) => isListed(grantee)),
      on,
    ),
  ];
}

/** What a stored object has beside its definition, for a successor of this kind with these of its columns. */
export function belongingsOf(row: DefinitionRow, kind = row.kind, columns = row.columns): string[] {
  const { target, access, comment, state, isPopulated } = row;
  const commenting = (on: string, text: string | null): string[] =>
    text === null ? [] : [`comment on ${on} is ${literal(text)}`];
  return [
    ...(access ? accessStatements(access, kind, target) : []),
    ...commenting(`${kind} ${target}`, comment),
    ...columns.flatMap((column) => [
      ...commenting(`column ${target}.${column.quoted}`, column.comment),
      ...granting(column.grants, `table ${target}`, ` (${column.quoted})`),
      ...(kind === row.kind ? column.settings : []).map(
        (setting) => `alter ${kind} ${target} alter column ${column.quoted} ${setting}`,
      ),
    ]),
    ...state,
    ...(kind === 'materialized view' && isPopulated ? [`refresh materialized view ${target}`] : []),
  ];
}

/** Lets functions be made whose bodies name what is not there at that moment, as a dump does. */
export function unchecked(statements: readonly string[]): string[] {
  return [
    'set local check_function_bodies = off',
    ...statements,
    'set local check_function_bodies to default',
  ];
}

export function restoring({ kind, definition, isChecked }: DefinitionRow): string[] {
  if (kind === 'materialized view') return [`${definition}\nwith no data`];
  return isChecked ? unchecked([definition]) : [definition];
}
