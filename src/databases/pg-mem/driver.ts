import { randomUUID } from 'node:crypto';
import { v7 } from 'uuid';
import type { DataType, IBackup, IMemoryDb } from 'pg-mem';
import { unsupported } from '../../sql/dialect.js';
import { DriverFailure, type DriverOptions } from '../../sql/driver.js';
import { BOOLEAN, DOUBLE, type SqlType, TEXT } from '../../sql/types.js';
import { EmbeddedDriver } from '../portable/embedded.js';
import { plain } from '../portable/dialect.js';
import type { NativeResult } from '../portable/programs.js';
import { fitted, type Native, timestampText } from '../portable/values.js';
import type { NativeQuery } from '../portable/writer.js';
import { PgMemDialect } from './dialect.js';

const CONTROL = /^(begin|commit|rollback)$|^(savepoint|release savepoint|rollback to savepoint) (\w+)$/;

function failureOf(thrown: unknown): DriverFailure {
  if (thrown instanceof DriverFailure) return thrown;
  const cause = thrown as Error & { data?: { error?: string } };
  const columns = /Key \((.*?)\)=/.exec(cause.message)?.[1].split(/, ?/);
  // The other lines repeat the statement, with its values.
  const [message] = String(cause.data?.error ?? cause.message).split('\n');
  Object.assign(cause, { message, stack: `${cause.name}: ${message}` });
  const quoted = [...message.matchAll(/"([^"]*)"/g)].map(([, name]) => name);
  if (message.includes('duplicate key'))
    return new DriverFailure({ kind: 'unique', message, cause, columns });
  if (message.includes('foreign key constraint'))
    return new DriverFailure({ kind: 'foreignKey', message, cause, constraint: quoted.at(-1) });
  if (message.includes('not-null'))
    return new DriverFailure({ kind: 'notNull', message, cause, columns: quoted });
  if (message.includes('check constraint'))
    return new DriverFailure({ kind: 'check', message, cause, constraint: quoted[0] });
  return new DriverFailure({
    kind: 'unsupported',
    message: `pg-mem cannot run this statement: ${message}. If it is right, use the engine 'pglite'.`,
    cause,
  });
}

function typeOfValues(values: readonly unknown[]): SqlType {
  const sample = values.find((value) => value !== null);
  return typeof sample === 'number' ? DOUBLE : typeof sample === 'boolean' ? BOOLEAN : TEXT;
}

/** pg-mem forgets a transaction between two calls, so one is a snapshot to go back to. */
export class PgMemDriver extends EmbeddedDriver {
  readonly dialect = new PgMemDialect((text) => this.query(plain(text)).rows);
  readonly address = { kind: 'pg-mem', system: 'postgresql' };
  readonly #engine: IMemoryDb;
  #isInUse = false;
  #levels: { name: string | undefined; snapshot: IBackup }[] = [];

  constructor(engine: IMemoryDb, options: DriverOptions) {
    super(options);
    this.#engine = engine;
    const [text, bool] = ['text', 'bool'] as DataType[];
    engine.public.registerFunction({
      name: 'sluice_now',
      returns: text,
      impure: true,
      implementation: () => timestampText(Date.now()),
    });
    engine.public.registerFunction({
      name: 'gen_random_uuid',
      returns: text,
      impure: true,
      implementation: () => randomUUID(),
    });
    engine.public.registerFunction({
      name: 'uuidv7',
      returns: text,
      impure: true,
      implementation: () => v7(),
    });
    for (const kind of ['text', 'float', 'integer'] as DataType[])
      engine.public.registerFunction({
        name: `sluice_fit_${kind}`,
        args: [kind === text ? text : ('float' as DataType), text],
        returns: kind,
        impure: true,
        implementation: (value: Native, type: string) =>
          (kind === text ? String : Number)(fitted('pg-mem', value, JSON.parse(type) as SqlType)),
      });
    engine.public.registerFunction({
      name: 'sluice_matches',
      args: [text, text, text],
      returns: bool,
      implementation: (value: string, source: string, flags: string) => new RegExp(source, flags).test(value),
    });
  }

  /** Gives the way back to the rows as they are now. */
  snapshot(): () => void {
    this.#isInUse = true;
    const backup = this.#engine.backup();
    return () => backup.restore();
  }

  withSchemaLock<T>(work: () => Promise<T>): Promise<T> {
    return work();
  }

  protected query({ text }: NativeQuery): NativeResult {
    const control = CONTROL.exec(text);
    if (control) return this.#control(control[1] ?? control[2], control[3]);
    if (this.#isInUse && /^\s*(?:create|alter|drop)\b/i.test(text))
      throw unsupported('pg-mem', 'changes to the schema, which it could not roll back');
    const backup = /^\s*delete\b/i.test(text) ? this.#engine.backup() : undefined;
    try {
      const count = this.dialect.delete(text, (each) => this.#run(each).rows);
      return count === undefined ? this.#run(text) : { rows: [], count };
    } catch (error) {
      backup?.restore();
      throw error;
    }
  }

  #run(text: string): NativeResult {
    try {
      const { rows, rowCount, fields } = this.#engine.public.query(text) as {
        rows: Record<string, Native>[];
        rowCount: number;
        fields: { name: string }[];
      };
      const names = rows.length > 0 ? Object.keys(rows[0]) : fields.map(({ name }) => name);
      return {
        rows: rows.map((row) => names.map((name) => row[name] ?? null)),
        count: rowCount,
        columns: names.map((name) => ({ name, type: typeOfValues(rows.map((row) => row[name])) })),
      };
    } catch (error) {
      throw failureOf(error);
    }
  }

  protected get inTransaction(): boolean {
    return this.#levels.length > 0;
  }

  protected reset(): void {
    if (this.inTransaction) this.#control('rollback', undefined);
  }

  protected shut(): void {}

  #control(command: string, name: string | undefined): NativeResult {
    const at = this.#levels.findLastIndex((level) => level.name === name);
    if (command === 'begin' || command === 'savepoint')
      this.#levels.push({ name, snapshot: this.#engine.backup() });
    else if (at >= 0) {
      const { snapshot } = this.#levels[at];
      this.#levels.length = command === 'rollback to savepoint' ? at + 1 : at;
      if (command.startsWith('rollback')) snapshot.restore();
    }
    return { rows: [], count: 0 };
  }
}

export async function openPgMem(options: DriverOptions): Promise<PgMemDriver> {
  const { newDb } = await import('pg-mem');
  return new PgMemDriver(newDb({ noAstCoverageCheck: true }), options);
}
