import type { Compiled, Dialect } from '../../sql/dialect.js';
import type { FailureKind } from '../../sql/driver.js';
import { MANY_ROWS, type TemporaryNull } from '../../sql/row-writes.js';
import type { TableBehaviour } from '../../sql/table-behaviour.js';
import type { SqlType } from '../../sql/types.js';
import type { KnownTable } from './known-tables.js';
import { type Route, routeOf, type Write } from './routes.js';

/** A write on its way to be verified. Its text is that of its main statement, for the table as it is known. */
export class VerifiedWrite implements Compiled {
  readonly kind: Compiled['kind'];
  readonly source: Write;
  readonly table: KnownTable;
  /** Whether the table is to be checked for changes with this write. */
  readonly isDueCheck: boolean;
  /** Whether its own statement does that. */
  checksItself = false;
  route!: Route;
  /** What the driver is sent for it, unless it goes the careful way. */
  statements!: readonly Compiled[];
  readonly #dialect: Dialect;
  #routedFor: TableBehaviour | undefined;

  constructor(source: Write, table: KnownTable, dialect: Dialect) {
    this.kind = source.kind;
    this.source = source;
    this.table = table;
    this.#dialect = dialect;
    const isMany = 'count' in source && source.count >= MANY_ROWS;
    this.isDueCheck = source.kind !== 'lockRows' && (isMany || table.checks.take());
    this.followTable();
  }

  /** Takes another route if more has been learnt of the table. */
  followTable(): void {
    const { behaviour } = this.table;
    if (behaviour === this.#routedFor) return;
    const { source } = this;
    // A direct write reports what the database says, which is true of any table.
    const isFlushed =
      source.kind === 'insertRows'
        ? source.mustStore
        : source.kind === 'updateRows' || source.kind === 'deleteRows';
    const mustCheck = this.isDueCheck || this.temporaryNulls !== undefined;
    this.checksItself = mustCheck && isFlushed === true && behaviour.signature !== undefined;
    this.route = routeOf(
      this.checksItself ? ({ ...source, checksBehaviour: true } as Write) : source,
      behaviour,
    );
    const main = this.#dialect.compile(this.route.write);
    this.statements = this.route.followUp ? [main, this.#dialect.compile(this.route.followUp)] : [main];
    this.#routedFor = behaviour;
  }

  get temporaryNulls(): readonly TemporaryNull[] | undefined {
    return this.source.kind === 'updateRows' ? this.source.temporaryNulls : undefined;
  }

  /** Whether it is one statement, whose result is the write's. */
  get isPlain(): boolean {
    const { way, followUp, returned } = this.route;
    const isCurrent = this.#routedFor === this.table.behaviour;
    const isWhole = (way === 'direct' || way === 'tentative') && !followUp && !returned;
    return isCurrent && isWhole && !this.temporaryNulls;
  }

  /** The failures that the careful way may avoid, or explain. */
  get secondChances(): FailureKind[] {
    if (this.route.way !== 'tentative') return [];
    if (this.source.kind === 'updateWhere') return ['denied'];
    // A trigger may rewrite a key after an upsert has looked for it.
    const isUpsert = this.source.kind === 'insertRows' && this.source.conflict !== undefined;
    return ['missedRow', 'skippedRow', 'unsuited', 'denied', ...(isUpsert ? (['unique'] as const) : [])];
  }

  get text(): string {
    return this.statements[0].text;
  }

  get parameters(): readonly unknown[] {
    return this.statements[0].parameters;
  }

  get resultTypes(): readonly SqlType[] | undefined {
    return this.statements[0].resultTypes;
  }
}
