import type { PGlite, Transaction } from '@electric-sql/pglite';
import { abortedFailure, poolTimeoutFailure } from '../../sql/driver.js';
import { performance, sleep } from '../../util/timers.js';

const POLL_INTERVAL = 5;

/** Settings that change how values are spelt, each with the spelling that Sluice reads. */
const OUTPUT_SETTINGS = [
  { name: 'DateStyle', wanted: 'ISO', fits: /^ISO/ },
  { name: 'IntervalStyle', wanted: 'postgres', fits: /^postgres$/ },
  { name: 'extra_float_digits', wanted: '1', fits: /^[1-9]/ },
  { name: 'bytea_output', wanted: 'hex', fits: /^hex$/ },
];
const READ_SETTINGS = `select ${OUTPUT_SETTINGS.map(({ name }) => `current_setting('${name}')`).join(', ')}`;
const TEXT_OID = 25;
const asIs = { [TEXT_OID]: (text: string): string => text };

/** The app's PGlite, kept from the app's own queries until it is given back. */
export interface Loan {
  readonly client: Pick<Transaction, 'query'>;
  /** Rolls back what is open, and restores the app's settings. Never fails. */
  giveBack(): Promise<void>;
}

/** Gives the way back to the settings that it found. */
async function applySettings(client: Transaction): Promise<() => Promise<void>> {
  const set = (name: string, value: string): Promise<unknown> =>
    client.query('select set_config($1, $2, false)', [name, value], { serializers: asIs });
  const { rows } = await client.query<string[]>(READ_SETTINGS, [], { rowMode: 'array', parsers: asIs });
  const unfit = OUTPUT_SETTINGS.map((setting, i) => ({ ...setting, found: rows[0][i] })).filter(
    ({ fits, found }) => !fits.test(found),
  );
  for (const { name, wanted } of unfit) await set(name, wanted);
  return async () => {
    for (const { name, found } of unfit) await set(name, found);
  };
}

/** PGlite holds other callers back only within `transaction()`, so that is called, and its transaction ended at once. */
function lend(engine: PGlite): Promise<Loan> {
  return new Promise((resolve, reject) => {
    const lending: Promise<void> = engine
      .transaction(async (client) => {
        await client.exec('rollback');
        const restore = await applySettings(client);
        await new Promise<void>((end) => {
          resolve({
            client,
            giveBack() {
              end();
              return lending;
            },
          });
        });
        if (engine.isInTransaction()) await client.exec('rollback');
        await restore();
      })
      .catch(reject);
  });
}

/** Waits until the app has no transaction open. */
export async function borrow(
  engine: PGlite,
  timeout: number,
  signal: AbortSignal | undefined,
): Promise<Loan> {
  const deadline = performance.now() + timeout;
  const checkLimits = (): void => {
    if (signal?.aborted) throw abortedFailure(signal);
    if (performance.now() > deadline) throw poolTimeoutFailure(timeout);
  };
  for (; !engine.closed && engine.isInTransaction(); await sleep(POLL_INTERVAL)) checkLimits();
  // One that the app begins meanwhile may still come first.
  const lending = lend(engine);
  try {
    for (;;) {
      const loan = await Promise.race([lending, sleep(POLL_INTERVAL)]);
      if (loan) return loan;
      checkLimits();
    }
  } catch (error) {
    lending.then((late) => late.giveBack()).catch(() => {});
    throw error;
  }
}
