import {
  type Capabilities,
  type Compiled,
  type Dialect,
  type SchemaDialect,
  type Statement,
  type TransactionStatement,
  unsupported,
} from '../../sql/dialect.js';
import type { Result } from '../../sql/driver.js';
import { type Lexicon, refuseTransactionControl } from '../../sql/script.js';
import type { SqlType } from '../../sql/types.js';
import { outermost } from './conversions.js';
import { cursorProgram } from './cursors.js';
import { InsertPrograms } from './insert-programs.js';
import { decoded, type Program, rawResult, type Traits } from './programs.js';
import { RowPrograms } from './row-programs.js';
import { SetPrograms } from './set-programs.js';
import { sharedSelect, sharingRuns } from './shared-selects.js';
import type { NativeQuery } from './writer.js';

/** A statement that runs as a program. Its text is that of the program's first query. */
export class Programmed implements Compiled {
  readonly kind: Compiled['kind'];
  readonly source: Statement;
  readonly start: () => Program;
  #first: NativeQuery | undefined;

  constructor(source: Statement, start: () => Program) {
    this.kind = source.kind;
    this.source = source;
    this.start = start;
  }

  get text(): string {
    return this.#query.text;
  }

  get parameters(): readonly unknown[] {
    return this.#query.parameters;
  }

  get resultTypes(): SqlType[] | undefined {
    return this.source.kind === 'select' ? this.source.outputs.map(({ type }) => type) : undefined;
  }

  get #query(): NativeQuery {
    if (this.#first) return this.#first;
    const next = this.start().next();
    return (this.#first = next.done ? plain(`-- ${this.kind}`) : next.value);
  }
}

const SAVEPOINT_COMMANDS = {
  savepoint: 'savepoint',
  releaseSavepoint: 'release savepoint',
  rollbackToSavepoint: 'rollback to savepoint',
};

export const NOTHING: Result = { rows: [], count: 0 };

export function plain(text: string): NativeQuery {
  return { text, parameters: [] };
}

/** For databases that take a query at a time, in plain SQL. */
export abstract class PlainDialect implements Dialect {
  abstract readonly capabilities: Capabilities;
  abstract readonly schema: SchemaDialect;
  readonly sharingRuns: Dialect['sharingRuns'];
  protected abstract readonly lexicon: Lexicon;
  protected readonly traits: Traits;
  readonly #rows: RowPrograms;

  constructor(traits: Traits) {
    this.traits = traits;
    this.#rows = new RowPrograms(traits);
    this.sharingRuns = traits.unite && ((reads) => sharingRuns(reads, traits));
  }

  protected abstract begin(statement: TransactionStatement & { kind: 'begin' }): string[];
  protected abstract explain(select: NativeQuery, analyze: boolean): Program;

  compile(statement: Statement): Compiled {
    return new Programmed(statement, () => this.program(statement));
  }

  protected *program(node: Statement): Program {
    const writer = this.traits.newWriter();
    switch (node.kind) {
      case 'select': {
        if (node.standsFor) return yield* sharedSelect(node.standsFor, this.traits);
        const { rows } = yield writer.finish(writer.select(outermost(node)));
        return { rows: decoded(rows, node.outputs, this.traits.read), count: rows.length };
      }
      case 'raw': {
        const query = writer.finish(writer.fragment(node.parts));
        refuseTransactionControl(query.text, this.lexicon);
        return rawResult(yield { ...query, isRaw: true, isOfScript: node.isOfScript });
      }
      case 'explain':
        return yield* this.explain(writer.finish(writer.select(outermost(node.select))), node.analyze);
      case 'insertRows':
        return yield* new InsertPrograms(this.traits).insert(node);
      case 'updateRows':
        return yield* this.#rows.update(node);
      case 'deleteRows':
        return yield* this.#rows.delete(node);
      case 'readRows':
        return yield* this.#rows.read(node);
      case 'requireNone':
        return yield* this.#rows.requireNone(node);
      case 'findRows':
        return yield* this.#rows.find(node);
      case 'lockRows':
        return yield* this.#rows.lock(node);
      case 'updateWhere':
      case 'deleteWhere':
        return yield* new SetPrograms(this.traits).write(node);
      case 'openCursor':
      case 'fetch':
      case 'closeCursor':
        return yield* cursorProgram(node, this.traits);
      case 'actAs':
      case 'meetRow':
      case 'rereadRows':
      case 'reserveKeys':
        throw unsupported(this.capabilities.name, node.kind);
      default:
        for (const text of this.#control(node)) yield plain(text);
        return NOTHING;
    }
  }

  #control(node: TransactionStatement): string[] {
    if (node.kind === 'begin') return this.begin(node);
    if (!('name' in node)) return [node.kind];
    return [`${SAVEPOINT_COMMANDS[node.kind]} ${node.name}`];
  }
}
