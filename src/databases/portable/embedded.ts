import { unsupported } from '../../sql/dialect.js';
import { abortedFailure, type Connection, type Interruption, isFailure } from '../../sql/driver.js';
import { performance, sleep } from '../../util/timers.js';
import { PlainConnection, type Wire } from './connection.js';
import { Cursors } from './cursors.js';
import type { NativeResult, Step } from './programs.js';
import type { Native } from './reading.js';
import { closedFailure, SingleConnectionDriver, type Turn } from './single-connection.js';
import type { NativeQuery } from './writer.js';

/** How many milliseconds to wait before a lock is tried again. It varies, so that two who wait fall out of step. */
export function retryDelay(): number {
  return 1 + Math.random() * 10;
}

/** A database that answers at once, without a promise. A `lockTimeout` of its queries means: not yet. */
export abstract class EmbeddedDriver extends SingleConnectionDriver {
  readonly #heldCursors = new Cursors();

  protected abstract query(step: Step): NativeResult;
  protected abstract get inTransaction(): boolean;
  /** Ends whatever transaction is open, and undoes whatever else a turn has left. */
  protected abstract reset(): void;
  protected abstract shut(): void;

  protected scan(query: NativeQuery, onRow: (row: Native[]) => void): void {
    for (const row of this.query(query).rows) onRow(row);
  }

  async acquire({ signal, statementTimeout }: Interruption): Promise<Connection> {
    if (statementTimeout !== undefined) throw unsupported(this.dialect.capabilities.name, 'statementTimeout');
    const turn = await this.takeTurn(signal);
    const wire: Wire = {
      query: (step, interruption) => this.#whenFree(turn, interruption, () => this.query(step)),
      scan: (query, interruption, onRow) => this.#whenFree(turn, interruption, () => this.scan(query, onRow)),
      release: () => {
        try {
          if (turn.isHeld && !this.isClosed) this.reset();
        } finally {
          turn.end();
        }
      },
    };
    return new PlainConnection(wire, this.dialect, this.#heldCursors);
  }

  protected dispose(): void {
    this.#heldCursors.closeAll();
    this.shut();
  }

  /** The database's own waiting would block the event loop, and with it a holder in this process. */
  async #whenFree<T>(turn: Turn, { signal }: Interruption, work: () => T): Promise<T> {
    for (const started = performance.now(); ;) {
      if (this.isClosed || !turn.isHeld) throw closedFailure();
      try {
        return work();
      } catch (error) {
        if (!isFailure(error, 'lockTimeout') || performance.now() - started > this.waitTimeout) throw error;
      }
      if (this.inTransaction) await sleep(retryDelay());
      else {
        // Others may need no lock at all, as when they read while another process writes.
        this.reset();
        await turn.standAside(retryDelay(), signal);
      }
      if (signal?.aborted) throw abortedFailure(signal);
    }
  }
}
