import type { Column, EntityType, UniqueKey } from '../../mapping/model.js';
import { isSoftDeleted } from '../../mapping/model-facts.js';
import type { EntityClass } from '../../mapping/options.js';
import { allOf, column as columnNode, equals } from '../../sql/build.js';
import { listsOf } from '../../sql/row-writes.js';
import type { Lock } from '../../sql/tree.js';
import type { Stored } from '../../sql/types.js';
import { rowWith, valuesOf } from '../../tracking/keys.js';
import type { Row } from '../../tracking/state.js';
import type { Environment, Reader } from '../port.js';
import { hydrateRows } from './hydrating.js';
import { emptySpec, orderedRows, withEntityOutputs } from './query-spec.js';
import { resultReader } from './results.js';

/** Finds the row that would collide with a new one in a unique key. */
export class UniqueLookup {
  readonly #environment: Environment;
  readonly #type: EntityType;
  readonly #class: EntityClass;
  readonly #key: UniqueKey;

  constructor(environment: Environment, type: EntityType, entityClass: EntityClass, key: UniqueKey) {
    this.#environment = environment;
    this.#type = type;
    this.#class = entityClass;
    this.#key = key;
  }

  /** The columns of a new row that decide which row it meets. */
  get columns(): readonly Column[] {
    const { indexed, columns, where } = this.#key;
    if (indexed?.isOpaque) return indexed.reads.filter(({ computed }) => !computed);
    return [...columns, ...where.map(({ column }) => column)];
  }

  /** The entity, if the session may see its row. */
  async find(reader: Reader, row: Row, lock?: Lock): Promise<object | undefined> {
    const type = this.#type;
    if (!this.#key.indexed?.isOpaque) return this.#select(reader, this.columns, row, lock);
    const [found] = await this.#byIndex(reader, row, type.eagerColumns, lock !== undefined);
    if (!found) return undefined;
    const { tenant, filters, discriminator, eagerComputed, eagerRelations } = type;
    const needsQuery = tenant ?? discriminator ?? filters[0] ?? eagerComputed[0] ?? eagerRelations[0] ?? lock;
    if (needsQuery || isSoftDeleted(type, found)) return this.#select(reader, type.key, found, lock);
    return (await hydrateRows(reader, type, [found]))[0].entity;
  }

  /** Whether there is such a row, be it one that the session may not see. */
  async isTaken(reader: Reader, row: Row): Promise<boolean> {
    const { table, key } = this.#type;
    if (this.#key.indexed?.isOpaque) return (await this.#byIndex(reader, row, key, false)).length > 0;
    const { rows } = await reader.read({
      kind: 'select',
      outputs: [{ expression: columnNode('t', key[0]), type: key[0].type }],
      source: { from: table, alias: 't' },
      where: allOf(this.columns.map((each) => equals(columnNode('t', each), row[each.index]!, each.type))),
    });
    return rows.length > 0;
  }

  async #select(
    reader: Reader,
    columns: readonly Column[],
    row: Row,
    lock?: Lock,
  ): Promise<object | undefined> {
    const spec = { ...emptySpec(this.#environment, this.#type, this.#class), lock };
    const { table, select } = orderedRows(spec);
    const matches = columns.map((each) => equals(columnNode(table.alias, each), row[each.index]!, each.type));
    const where = allOf([...(select.where ? [select.where] : []), ...matches]);
    const request = withEntityOutputs(spec, { table, select: { ...select, where } });
    return (await resultReader(spec)(reader, request))[0];
  }

  async #byIndex(reader: Reader, row: Row, columns: readonly Column[], locks: boolean): Promise<Stored[][]> {
    const known = this.columns.filter(({ index }) => row[index] !== undefined);
    const { rows } = await reader.read({
      kind: 'findRows',
      table: this.#type.table,
      count: 1,
      match: listsOf(known, [valuesOf(known, row)]),
      index: this.#key.indexed!.target,
      columns,
      locks,
    });
    return rows.map(([, ...values]) => rowWith(columns, values) as Stored[]);
  }
}
