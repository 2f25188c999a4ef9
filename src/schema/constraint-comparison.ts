import {
  type Constraint,
  constraintsOf,
  type ExclusionDefinition,
  type ForeignKeyDefinition,
  type IndexFeatures,
  isSameSet,
  listedColumns,
  type TableDefinition,
  uniqueColumns,
} from '../sql/definitions.js';
import type { Expression } from '../sql/tree.js';
import { isSameName } from '../sql/types.js';
import {
  asIndex,
  isSameExpression,
  isSameLink,
  type Judge,
  mentions,
  nameAfter,
  pairFor,
  primaryKeyOf,
  type TablePair,
  unreadableColumns,
  unsettledColumns,
} from './pairs.js';

function expressionsOf(constraint: Constraint): (Expression | undefined)[] {
  if ('terms' in constraint)
    return [constraint.where, ...constraint.terms.filter(({ kind }) => kind !== 'column')];
  return 'condition' in constraint ? [constraint.condition] : [];
}

function keyColumns(constraint: Constraint): readonly string[] {
  return constraint.kind === 'primaryKey' ? constraint.columns : (uniqueColumns(constraint) ?? []);
}

function hasFeatures(pair: TablePair, stored: IndexFeatures, wanted: IndexFeatures): boolean {
  const included = (stored.include ?? []).map((name) => nameAfter(pair, name));
  return (
    (wanted.nullsNotDistinct ?? Boolean(stored.nullsNotDistinct)) === Boolean(stored.nullsNotDistinct) &&
    (!wanted.include || isSameSet(included, wanted.include))
  );
}

/** Without their schemas, which the search path may spare. */
function operatorsOf({ operators }: ExclusionDefinition): string {
  return operators
    .map((each) => each.replace(/^operator\(.*\.(.*)\)$/i, '$1').replace(/^!=$/, '<>'))
    .join(' ');
}

function isSameKind(a: Constraint, b: Constraint): boolean {
  return (asIndex(a) ?? a).kind === (asIndex(b) ?? b).kind;
}

/** Finds out which stored constraints stay, and what takes the place of each other one. */
export class ConstraintComparison {
  readonly #judge: Judge;
  readonly #pairs: readonly TablePair[];
  readonly #dropped: readonly TableDefinition[];

  constructor(judge: Judge, pairs: readonly TablePair[], dropped: readonly TableDefinition[]) {
    this.#judge = judge;
    this.#pairs = pairs;
    this.#dropped = dropped;
  }

  async run(): Promise<void> {
    // A foreign key stays only if the key that it refers to does.
    for (const areForeignKeys of [false, true]) {
      for (const pair of this.#pairs) {
        const due = pair.stored.constraints.filter(({ kind }) => (kind === 'foreignKey') === areForeignKeys);
        const unmatched: Constraint[] = [];
        for (const stored of due) if (!(await this.#match(pair, stored))) unmatched.push(stored);
        for (const stored of unmatched) await this.#settle(pair, stored);
      }
    }
  }

  /** Looks for a wanted constraint that says the same. */
  async #match(pair: TablePair, stored: Constraint): Promise<boolean> {
    if (stored.kind === 'index' && stored.isInvalid) return false;
    // The one of the same name first, which mostly spares asking about the others.
    for (const wanted of pair.wanted.constraints.toSorted(
      (a, b) => Number(b.name === stored.name) - Number(a.name === stored.name),
    )) {
      if (!this.#hasSameRules(pair, stored, wanted) || !(await this.#hasSameSubject(pair, stored, wanted)))
        continue;
      (this.#isDisturbed(pair, stored) ? pair.replaced : pair.kept).set(stored, wanted);
      return true;
    }
    return false;
  }

  /** One that matches none is changed into a wanted one, or is left alone, or else goes. */
  async #settle(pair: TablePair, stored: Constraint): Promise<void> {
    const successor = await this.#successorOf(pair, stored);
    if (successor) pair.replaced.set(stored, successor);
    else if (this.#isLeftAlone(pair, stored))
      (this.#isDisturbed(pair, stored, unsettledColumns(pair)) ? pair.replaced : pair.kept).set(
        stored,
        undefined,
      );
  }

  async #successorOf(pair: TablePair, stored: Constraint): Promise<Constraint | undefined> {
    const repointing = pair.repointings.find((each) => each.stored === stored);
    if (repointing) return repointing.wanted;
    const taken = new Set([...pair.kept.values(), ...pair.replaced.values()]);
    const open = pair.wanted.constraints.filter((each) => !taken.has(each) && isSameKind(each, stored));
    const namesake = open.find(({ name, kind }) => name === stored.name || kind === 'primaryKey');
    if (namesake) return namesake;
    for (const wanted of open) {
      // A name that was chosen tells of another constraint, if that is stored too.
      const isSpokenFor = pair.stored.constraints.some(({ name }) => name === wanted.name);
      if (!isSpokenFor && (await this.#hasSameSubject(pair, stored, wanted))) return wanted;
    }
    return undefined;
  }

  /** Whether it cannot stay in place while what it is built on changes. */
  #isDisturbed(pair: TablePair, stored: Constraint, unreadable = unreadableColumns(pair)): boolean {
    if (stored.kind !== 'foreignKey') {
      const included = 'include' in stored ? (stored.include ?? []) : [];
      return (
        included.some((name) => nameAfter(pair, name) === undefined) ||
        expressionsOf(stored).some((expression) => mentions(this.#judge, expression, unreadable))
      );
    }
    if (unsettledColumns(pair).some((name) => stored.columns.includes(name))) return true;
    const target = pairFor(this.#pairs, stored.target);
    return (
      target !== undefined &&
      (unsettledColumns(target).some((name) => stored.targetColumns.includes(name)) ||
        target.stored.constraints.some(
          (key) => isSameSet(keyColumns(key), stored.targetColumns) && !target.kept.has(key),
        ))
    );
  }

  /** What entities cannot say, or need not, is not theirs to drop. */
  #isLeftAlone(pair: TablePair, stored: Constraint): boolean {
    const columns = listedColumns(stored);
    const going = pair.stored.columns.map(({ name }) => name).filter((name) => !nameAfter(pair, name));
    if (
      columns.some((name) => going.includes(name)) ||
      expressionsOf(stored).some((expression) => mentions(this.#judge, expression, going)) ||
      (stored.kind === 'index' && stored.isInvalid)
    )
      return false;
    if (stored.isSpared) return true;
    if (stored.kind === 'primaryKey' || stored.kind === 'policy') return false;
    if (stored.kind !== 'foreignKey') {
      const repeatsKey = constraintsOf(pair.stored, 'primaryKey').some(
        (key) => pair.kept.has(key) && isSameSet(keyColumns(stored), key.columns),
      );
      return repeatsKey || pair.wanted.isJoin === true;
    }
    const target = pairFor(this.#pairs, stored.target);
    if (!target)
      return (
        !this.#dropped.some(({ table }) => isSameName(table, stored.target)) &&
        !constraintsOf(pair.wanted, 'foreignKey').some((key) => isSameSet(key.columns, columns))
      );
    return !isSameSet(stored.targetColumns, primaryKeyOf(target.stored));
  }

  /** Whether they are about the same columns or expressions. */
  async #hasSameSubject(pair: TablePair, stored: Constraint, wanted: Constraint): Promise<boolean> {
    const isSame = (a: Expression | undefined, b: Expression | undefined): Promise<boolean> =>
      isSameExpression(this.#judge, pair.stored, [a, b]);
    if (stored.kind === 'primaryKey') {
      const columns = stored.columns.map((name) => nameAfter(pair, name));
      return wanted.kind === 'primaryKey' && isSameSet(columns, wanted.columns);
    }
    if (stored.kind === 'check') return wanted.kind === 'check' && isSame(stored.condition, wanted.condition);
    if (stored.kind === 'foreignKey') {
      const target = pairFor(this.#pairs, stored.target);
      return wanted.kind === 'foreignKey' && target !== undefined && isSameLink(pair, target, stored, wanted);
    }
    if (stored.kind === 'policy') {
      if (wanted.kind !== 'policy') return false;
      const named = wanted.column ? [wanted.column.name] : wanted.ends!.flatMap(({ columns }) => columns);
      return named.every((name) => mentions(this.#judge, stored.condition, [name]));
    }
    const [a, b] = [stored, wanted].map((each) => (each.kind === 'exclusion' ? each : asIndex(each)));
    if (!a || !b || a.kind !== b.kind || a.terms.length !== b.terms.length) return false;
    if (a.kind === 'index' && b.kind === 'index' && String(a.lengths) !== String(b.lengths)) return false;
    if ((a.using ?? 'btree').toLowerCase() !== (b.using ?? 'btree').toLowerCase()) return false;
    for (const [i, term] of a.terms.entries()) {
      const other = b.terms[i];
      if (term.kind === 'column' && nameAfter(pair, term.name) === undefined) return false;
      if (
        !(term.kind === 'column' && other.kind === 'column'
          ? nameAfter(pair, term.name) === other.name
          : await isSame(term, other))
      )
        return false;
    }
    return isSame(a.where, b.where);
  }

  /** Whether the stored one does all that the wanted one speaks of. */
  #hasSameRules(pair: TablePair, stored: Constraint, wanted: Constraint): boolean {
    if (stored.kind === 'foreignKey')
      return wanted.kind === 'foreignKey' && hasSameActions(pair, stored, wanted);
    const [a, b] = [asIndex(stored), asIndex(wanted)];
    if (stored.kind === 'exclusion' && wanted.kind === 'exclusion')
      return stored.deferrable === wanted.deferrable && operatorsOf(stored) === operatorsOf(wanted);
    if (!a || !b) return stored.kind === wanted.kind;
    if (b.descending && String(b.descending) !== String(a.descending)) return false;
    return (
      a.unique === b.unique &&
      a.deferrable === b.deferrable &&
      a.metric === b.metric &&
      hasFeatures(pair, a, b)
    );
  }
}

function hasSameActions(
  pair: TablePair,
  stored: ForeignKeyDefinition,
  wanted: ForeignKeyDefinition,
): boolean {
  // A flush deletes links itself, so a join table works whatever it does on a delete.
  if (pair.wanted.isJoin) return true;
  return (
    stored.onDelete === wanted.onDelete &&
    stored.deferrable === wanted.deferrable &&
    (wanted.onUpdate === undefined || wanted.onUpdate === (stored.onUpdate ?? 'no action'))
  );
}
