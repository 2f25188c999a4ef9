import type { SchemaStatement } from '../../sql/definitions.js';
import type { Use } from '../../sql/objects.js';
import { displayName, isSameName, type QualifiedName } from '../../sql/types.js';
import type { SchemaStep } from '../steps.js';

/** What a step does to something that objects may use. Names are those from before all steps. */
export interface Effect {
  /** `remake` is any change after which it is still there under its name, such as another type. */
  readonly kind: 'remake' | 'rename' | 'drop' | 'add' | 'fill';
  readonly of: QualifiedName;
  readonly part: Use['part'];
  readonly step: SchemaStep;
}

export function isOn({ kind, of, part }: Effect, use: Use): boolean {
  if (!isSameName(of, use.of)) return false;
  if (use.part.kind === 'rowType') return kind === 'remake' && part.kind === 'column';
  return part.kind === use.part.kind && (!('name' in part) || part.name === (use.part as typeof part).name);
}

export function subjectOf({ of, part }: Effect): string {
  if (part.kind === 'column') return `column ${displayName(of)}.${part.name}`;
  return 'name' in part ? `key ${part.name}` : `${part.kind} ${displayName(of)}`;
}

/** Follows the steps in their order, to tell what each does under the names that stored objects know. */
export class Effects {
  readonly all: Effect[] = [];
  /** What a step does only on its way back, as when an enum loses the value that it had gained. */
  readonly backwards: Effect[] = [];
  readonly #tables: { now: QualifiedName; stored: QualifiedName }[] = [];
  readonly #columns = new Map<string, string>();

  constructor(steps: readonly SchemaStep[]) {
    const found: Effect[] = [];
    for (const step of steps) {
      const own = this.#effectsOf(step.statement, step);
      found.push(...own);
      if (own.length === 0 && step.undo)
        this.backwards.push(...this.#effectsOf(step.undo, step).filter(({ kind }) => kind === 'remake'));
    }
    // A column that gives way to a new one of its name is, to those that use it, one that has changed.
    const added = found.filter(({ kind }) => kind === 'add');
    for (const effect of found) {
      const isSucceeded = added.some(({ of, part }) => isOn(effect, { of, part, binding: 'text' }));
      this.all.push(isSucceeded && effect.kind !== 'add' ? { ...effect, kind: 'remake' } : effect);
    }
  }

  #storedName(now: QualifiedName): QualifiedName {
    return this.#tables.find((each) => isSameName(each.now, now))?.stored ?? now;
  }

  #effectsOf(statement: SchemaStatement, step: SchemaStep): Effect[] {
    switch (statement.kind) {
      case 'dropTable':
        return [{ kind: 'drop', of: statement.definition.table, part: { kind: 'table' }, step }];
      case 'dropEnum':
        return [{ kind: 'drop', of: statement.type, part: { kind: 'enum' }, step }];
      case 'replaceEnum':
        return [
          { kind: 'remake', of: statement.to, part: { kind: 'enum' }, step },
          ...(statement.before ?? [])
            .flatMap((each) => this.#effectsOf(each, step))
            .map((effect): Effect => ({ ...effect, kind: 'remake' })),
          ...statement.users.flatMap(({ table, columns }) =>
            columns
              .filter(({ type }) => type.enum && isSameName(type.enum, statement.to))
              .map(({ name }): Effect => ({
                kind: 'remake',
                of: table,
                part: { kind: 'column', name },
                step,
              })),
          ),
        ];
      case 'repoint':
        return [
          { kind: 'fill', of: this.#storedName(statement.definition.table), part: { kind: 'updates' }, step },
        ];
      case 'alterTable':
        return this.#ofChange(statement).map((effect) => ({ ...effect, step }));
      default:
        return [];
    }
  }

  #ofChange({ change, before, after }: SchemaStatement & { kind: 'alterTable' }): Omit<Effect, 'step'>[] {
    const of = this.#storedName(before.table);
    const keyOf = (column: string): string => JSON.stringify([of.schema, of.name, column]);
    const stored = (now: string): Use['part'] & { kind: 'column' | 'key' } => ({
      kind: 'column',
      name: this.#columns.get(keyOf(now)) ?? now,
    });
    switch (change.kind) {
      case 'rename':
        this.#tables.push({ now: after.table, stored: of });
        return [{ kind: 'rename', of, part: { kind: 'table' } }];
      case 'addColumn':
        return [{ kind: 'add', of, part: { kind: 'column', name: change.column.name } }];
      case 'dropColumn':
        return [{ kind: 'drop', of, part: stored(change.column.name) }];
      case 'dropConstraint':
        // A view may group by a primary key alone.
        if (change.constraint.kind !== 'primaryKey') return [];
        return [{ kind: 'remake', of, part: { kind: 'key', name: change.constraint.name } }];
      case 'alterColumn': {
        const { aspect, from, to } = change;
        const part = stored(from.name);
        if (aspect === 'name') this.#columns.set(keyOf(to.name), part.name);
        const isRemade =
          aspect === 'type' || aspect === 'collation' || (aspect === 'computed' && to.computed);
        return aspect === 'name' || isRemade ? [{ kind: isRemade ? 'remake' : 'rename', of, part }] : [];
      }
      default:
        return [];
    }
  }
}
