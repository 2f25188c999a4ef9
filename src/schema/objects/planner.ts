import type { SchemaStatement, TableDefinition } from '../../sql/definitions.js';
import type { SchemaDialect } from '../../sql/dialect.js';
import {
  type DeclaredObject,
  isRoutine,
  type ObjectComparison,
  type StoredObject,
  type Use,
} from '../../sql/objects.js';
import { isSameName } from '../../sql/types.js';
import type { SchemaStep } from '../steps.js';
import { outdatedColumns } from './computed.js';
import { labelOf } from './declared.js';
import { type Effect, Effects, isOn, subjectOf } from './effects.js';
import { neededByTables } from './early.js';
import { obstacle, type PlannedStep, verbatimStep } from './obstacles.js';
import { inOrder, withDependents } from './order.js';

export interface Declaration extends ObjectComparison {
  readonly declared: DeclaredObject;
}

/** An object to make or replace: a declared one, or a stored one that had to give way. */
interface Making {
  readonly name: string;
  readonly stored: StoredObject | undefined;
  readonly declared: DeclaredObject | undefined;
  readonly description: string;
  readonly sql: readonly string[];
  readonly undo: readonly string[];
  readonly locks?: boolean | undefined;
}

const CONTAINERS: readonly SchemaStatement['kind'][] = [
  'createSchema',
  'createExtension',
  'createEnum',
  'addEnumValues',
  'replaceEnum',
];

function stepFor({ description, sql, undo, locks }: Making): PlannedStep {
  return { ...verbatimStep(description, sql, undo), locks };
}

function blocks(effect: Effect, use: Use): boolean {
  return effect.kind === 'remake' && use.binding === 'tracked' && isOn(effect, use);
}

/**
 * Wraps the steps for tables in those for other objects. What is in their way, or has changed too much to be
 * replaced, is dropped before them with all that depends on it, and made after them. Each step has its undo, so the
 * way back is the same in reverse.
 */
export class ObjectPlanner {
  readonly #dialect: SchemaDialect;
  readonly #steps: readonly SchemaStep[];
  readonly #effects: Effects;
  readonly #objects: readonly StoredObject[];
  readonly #declarations: readonly Declaration[];
  readonly #obstacles: PlannedStep[] = [];

  constructor(
    dialect: SchemaDialect,
    steps: readonly SchemaStep[],
    objects: readonly StoredObject[],
    declarations: readonly Declaration[],
  ) {
    this.#dialect = dialect;
    this.#steps = steps;
    this.#effects = new Effects(steps);
    this.#objects = objects.filter((object) => !this.#isDroppedBySteps(object));
    this.#declarations = declarations.map((each) =>
      each.isSame && this.#seesOtherColumns(each) ? { ...each, isSame: false, replace: undefined } : each,
    );
  }

  plan(tables: readonly TableDefinition[]): PlannedStep[] {
    const absent = this.#findAbsent();
    const making = this.#toMake(absent);
    const early = neededByTables(
      this.#dialect,
      tables,
      this.#declarations.map(({ declared }) => declared),
    );
    const [first, last] = [true, false].map((isEarly) =>
      making.filter(({ declared }) => early.has(declared!) === isEarly),
    );
    const steps = this.#steps.map((step) => this.#withWayBack(step, absent));
    const split = steps.findLastIndex(({ statement }) => CONTAINERS.includes(statement.kind)) + 1;
    const dropping = absent.toReversed().map((object): PlannedStep => {
      const { create, drop } = object.statements!;
      const reason = this.#goesWithTable(object) ? 'with its table' : 'to make it anew';
      return verbatimStep(`Drop ${object.label}, ${reason}`, drop, create);
    });
    return [
      ...this.#obstacles,
      ...this.#declarations.flatMap(({ declared, outdates = [] }) =>
        outdatedColumns(declared, outdates, this.#effects),
      ),
      ...dropping,
      ...steps.slice(0, split),
      ...first.map((each) => stepFor(this.#aheadOf(tables, each))),
      ...steps.slice(split),
      ...last.map(stepFor),
    ];
  }

  /** A function that a table calls may itself read tables, which are yet to be made or changed. */
  #aheadOf(tables: readonly TableDefinition[], making: Making): Making {
    const readsTables = tables.some(({ table }) => making.declared!.mentions.has(table.name.toLowerCase()));
    return { ...making, sql: (readsTables && this.#dialect.objects!.unchecked?.(making.sql)) || making.sql };
  }

  /** The tenant policy is a table's own affair. */
  #isDroppedBySteps({ kind, name, uses }: StoredObject): boolean {
    return this.#steps.some(
      ({ statement }) =>
        statement.kind === 'alterTable' &&
        statement.change.kind === 'dropConstraint' &&
        statement.change.constraint.kind === kind &&
        statement.change.constraint.name === name &&
        uses.some(({ of, isOwner }) => isOwner && isSameName(of, statement.before.table)),
    );
  }

  #seesOtherColumns({ declared, stored }: Declaration): boolean {
    return (
      declared.selectsAll &&
      declared.kind !== 'trigger' &&
      this.#effects.all.some(
        ({ kind, of, part }) =>
          kind !== 'remake' && part.kind === 'column' && stored!.uses.some((use) => isSameName(use.of, of)),
      )
    );
  }

  #declarationOf(object: StoredObject): Declaration | undefined {
    return this.#declarations.find(({ stored }) => stored === object);
  }

  #goesWithTable({ uses }: StoredObject): boolean {
    return uses.some(
      (use) => use.isOwner && this.#effects.all.some((effect) => effect.kind === 'drop' && isOn(effect, use)),
    );
  }

  /** The change after which an object's definition would no longer work. A declared text follows no rename. */
  #breakerOf({ uses }: StoredObject, isDeclared: boolean): Effect | undefined {
    const isGone = (id: string | undefined): boolean =>
      this.#declarations.some(({ stored, isSame }) => id !== undefined && stored?.id === id && !isSame);
    return this.#effects.all.find((effect) =>
      uses.some(
        (use) =>
          isOn(effect, use) &&
          !isGone(use.via) &&
          (effect.kind === 'drop' || (effect.kind === 'rename' && (isDeclared || use.binding === 'text'))),
      ),
    );
  }

  #fillFiring({ uses }: StoredObject): Effect | undefined {
    return this.#effects.all.find(
      (effect) => effect.kind === 'fill' && uses.some((use) => isOn(effect, use)),
    );
  }

  #mustGiveWay(object: StoredObject): boolean {
    if (this.#goesWithTable(object)) return object.statements !== undefined;
    const declaration = this.#declarationOf(object);
    const breaker = this.#breakerOf(object, declaration !== undefined);
    const isBlocking = object.uses.some((use) => this.#effects.all.some((effect) => blocks(effect, use)));
    if (declaration && !declaration.isSame) {
      // The way back could not put the old definition in place while the tables are as the new one wants them.
      const isBound = !isRoutine(object) || object.uses.some(({ binding }) => binding === 'tracked');
      return (
        isBlocking ||
        this.#fillFiring(object) !== undefined ||
        !declaration.replace ||
        (breaker !== undefined && isBound)
      );
    }
    if (!breaker) return isBlocking;
    const remedy = declaration
      ? 'Change its declaration too.'
      : object.statements && !['policy', 'rule'].includes(object.kind)
        ? 'Declare its new definition in schemaObjects, or drop it in an earlier migration.'
        : 'Change or drop it in an earlier migration.';
    const fate = breaker.kind === 'drop' ? 'dropped' : 'renamed';
    this.#obstacles.push(
      obstacle(`The ${object.label} uses the ${subjectOf(breaker)}, which is to be ${fate}. ${remedy}`),
    );
    return false;
  }

  /** The stored objects that are not there while the tables change, in an order in which they can be made. */
  #findAbsent(): StoredObject[] {
    const found = withDependents(
      this.#objects.filter((object) => this.#mustGiveWay(object)),
      this.#objects,
    );
    for (const { label, needs, uses } of found.filter(({ statements }) => !statements)) {
      const effect = this.#effects.all.find((each) => uses.some((use) => blocks(each, use)));
      const cause = effect ? subjectOf(effect) : found.find(({ id }) => needs.includes(id))!.label;
      this.#obstacles.push(
        obstacle(
          `The ${label} depends on the ${cause}, which has to be made anew, and cannot be taken along. Drop it in an earlier migration, and add it again in a later one.`,
        ),
      );
    }
    for (const object of this.#objects.filter((each) => !found.includes(each))) {
      const fill = this.#fillFiring(object);
      if (fill)
        this.#obstacles.push(
          obstacle(
            `${fill.step.description}: that would fire the ${object.label} for every row, and it cannot be suspended. Drop it in an earlier migration, and create it again afterwards.`,
          ),
        );
    }
    return found.filter(({ statements }) => statements);
  }

  #toMake(absent: readonly StoredObject[]): Making[] {
    const declared = this.#declarations.flatMap(
      ({ declared: own, stored, isSame, create, drop, replace }): Making[] => {
        const isAbsent = stored !== undefined && absent.includes(stored);
        if (isSame && !isAbsent) return [];
        const statements = stored && !isAbsent && replace ? replace : { sql: create, undo: drop };
        const description =
          stored && !isAbsent ? `Replace ${labelOf(own)}` : `Create ${labelOf(own)}${stored ? ' anew' : ''}`;
        return [{ name: own.name.name, stored, declared: own, description, ...statements }];
      },
    );
    const carried = absent
      .filter((object) => !this.#declarationOf(object) && !this.#goesWithTable(object))
      .map((stored): Making => ({
        name: stored.name,
        stored,
        declared: undefined,
        description: `Create ${stored.label} anew`,
        sql: this.#underOldNames([stored], stored.statements!.create),
        undo: this.#underOldNames([stored], stored.statements!.drop),
      }));
    const all = [...declared, ...carried];
    return inOrder(all, ({ declared: own, stored }) =>
      all.filter((other) =>
        own
          ? !other.declared?.table && own.mentions.has(other.name.toLowerCase())
          : other.stored !== undefined && stored!.needs.includes(other.stored.id),
      ),
    );
  }

  /** A stored definition has the names from before. Renaming back around it has the database itself rewrite it. */
  #underOldNames(objects: readonly StoredObject[], texts: readonly string[], before?: SchemaStep): string[] {
    const done = this.#steps.slice(0, before && this.#steps.indexOf(before));
    const renames = this.#effects.all
      .filter(({ kind, step }) => kind === 'rename' && done.includes(step))
      .filter(({ of }) => objects.some(({ uses }) => uses.some((use) => isSameName(use.of, of))))
      .map(({ step }) => step);
    return [
      ...renames.toReversed().flatMap(({ undo }) => this.#dialect.spell(undo!)),
      ...texts,
      ...renames.flatMap(({ statement }) => this.#dialect.spell(statement)),
    ];
  }

  /** A step that disturbs nothing on its way up may on its way down. */
  #withWayBack(step: SchemaStep, absent: readonly StoredObject[]): SchemaStep {
    const effects = this.#effects.backwards.filter((effect) => effect.step === step);
    const present = this.#objects.filter((object) => !absent.includes(object));
    const blocking = present.filter(({ uses }) =>
      uses.some((use) => effects.some((effect) => blocks(effect, use))),
    );
    const carried = withDependents(blocking, present).filter(({ statements }) => statements);
    if (carried.length === 0) return step;
    const [drops, creates] = [
      carried.toReversed().flatMap(({ statements }) => statements!.drop),
      carried.flatMap(({ statements }) => statements!.create),
    ].map((texts) => ({ kind: 'verbatim', texts: this.#underOldNames(carried, texts, step) }) as const);
    const undo = step.undo!;
    if (undo.kind === 'replaceEnum')
      return {
        ...step,
        undo: { ...undo, before: [drops, ...(undo.before ?? [])], after: [...(undo.after ?? []), creates] },
      };
    const texts = [drops, undo, creates].flatMap((each) => this.#dialect.spell(each));
    return { ...step, undo: { kind: 'verbatim', texts } };
  }
}
