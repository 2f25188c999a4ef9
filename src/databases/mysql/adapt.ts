import { quote } from '../../errors.js';
import { fitName } from '../../mapping/naming.js';
import { asIndex } from '../../schema/comparison.js';
import { column } from '../../sql/build.js';
import type {
  Constraint,
  ForeignKeyDefinition,
  IndexDefinition,
  SchemaModel,
  TableDefinition,
} from '../../sql/definitions.js';
import { unsupported } from '../../sql/dialect.js';
import { withColumns } from '../portable/definitions.js';
import { withJsonArrays } from '../portable/json-arrays.js';
import { MYSQL_CAPABILITIES } from './capabilities.js';
import { indexTermOf } from './index-terms.js';
import { isNumbered } from './keys.js';
import { storedMysqlType } from './types.js';

function storedIndex(index: IndexDefinition, { columns }: TableDefinition): IndexDefinition {
  const using = index.using?.toLowerCase();
  const terms = index.terms.map((term) => indexTermOf(term)!);
  const lengths = terms.map(({ length }) => length);
  const hasOrder = terms.some(({ isDescending }) => isDescending !== undefined);
  if (using && (index.unique || hasOrder || lengths.some(Boolean)))
    throw unsupported('MySQL', `a ${using} index that is unique, or has lengths or an order (${index.name})`);
  const ownName = (name: string): string =>
    columns.find((each) => each.name.toLowerCase() === name.toLowerCase())?.name ?? name;
  return {
    ...index,
    using,
    terms: terms.map(({ name }) => column(undefined, { name: ownName(name) })),
    lengths: lengths.some(Boolean) ? lengths : undefined,
    descending: hasOrder ? terms.map(({ isDescending }) => isDescending === true) : undefined,
  };
}

function storedForeignKey(key: ForeignKeyDefinition, { columns }: TableDefinition): ForeignKeyDefinition {
  if (key.onUpdate === 'set default') throw unsupported('MySQL', `onUpdate: 'set default' (${key.name})`);
  // It refuses `set null` on a key with a column that cannot be NULL. Deletes clear the other columns first.
  const cannotClear =
    key.clears && columns.some(({ name, nullable }) => !nullable && key.columns.includes(name));
  return {
    ...key,
    onDelete: key.onDelete === 'restrict' || cannotClear ? 'no action' : key.onDelete,
    onUpdate: key.onUpdate === 'restrict' ? 'no action' : key.onUpdate,
  };
}

function storedConstraint(constraint: Constraint, table: TableDefinition): Constraint {
  if (constraint.kind === 'foreignKey') return storedForeignKey(constraint, table);
  if (constraint.kind === 'index') return storedIndex(constraint, table);
  return constraint.kind === 'unique' ? asIndex(constraint)! : constraint;
}

/** The server numbers one column of a table, and only one that is indexed. */
function withNumberingIndex(table: TableDefinition): TableDefinition {
  const [identity, second] = table.columns.filter((each) => each.identity);
  if (second) throw unsupported('MySQL', `two identity columns in one table (${quote(table.table.name)})`);
  if (!identity || isNumbered(table, identity)) return table;
  const index: IndexDefinition = {
    kind: 'index',
    name: fitName(`${table.table.name}_${identity.name}_idx`, MYSQL_CAPABILITIES.maxNameBytes),
    terms: [column(undefined, identity)],
    unique: false,
    using: undefined,
    where: undefined,
  };
  return { ...table, constraints: [...table.constraints, index] };
}

/** What the catalogue would give for a schema once it is made. */
export function adaptToMysql(wanted: SchemaModel): SchemaModel {
  const tables = withJsonArrays(wanted).tables.map((table) =>
    withNumberingIndex({
      ...table,
      constraints: table.constraints.map((each) => storedConstraint(each, table)),
    }),
  );
  return withColumns({ ...wanted, tables }, (each, table) => ({
    ...each,
    type: storedMysqlType(each, table),
    nullable: each.nullable || each.computed !== undefined,
    collation: each.collation?.toLowerCase().replace(/^utf8_/, 'utf8mb3_'),
  }));
}
