import type { ModulesContainer } from '@nestjs/core';
import { connect, type ConnectOptions } from '../../connect.js';
import type { Database } from '../../database.js';
import { setImmediate } from '../../util/timers.js';

/** Rejects if Nest fails to make a provider, an enhancer or a controller. Nest then calls no hook, and gives no app to close. */
async function instantiationOf(modules: ModulesContainer): Promise<void> {
  await Promise.all(
    Array.from(modules.values(), async ({ providers, injectables, controllers }) => {
      // Nest makes these groups in turn, and has begun the next by the following turn of the event loop.
      for (const group of [providers, injectables, controllers]) {
        await new Promise((resolve) => setImmediate(resolve));
        await Promise.all(
          Array.from(group.values(), async ({ settlementSignal }) => {
            const failure: unknown = await settlementSignal?.asPromise();
            if (failure) throw failure;
          }),
        );
      }
    }),
  );
}

/** The databases that one application has connected, and so must close. A database that a test provides is not among them. */
export class Connections {
  readonly #modules: ModulesContainer;
  readonly #connecting: Promise<Database>[] = [];
  #hasStarted = false;

  constructor(modules: ModulesContainer) {
    this.#modules = modules;
  }

  open(options: ConnectOptions): Promise<Database> {
    const connecting = connect(options);
    this.#connecting.push(connecting);
    // The failure itself is Nest's to report.
    instantiationOf(this.#modules)
      .catch(() => (this.#hasStarted ? undefined : this.onApplicationShutdown()))
      .catch(() => {});
    return connecting;
  }

  onModuleInit(): void {
    this.#hasStarted = true;
  }

  /** Nest calls this after the server has answered its last request. */
  async onApplicationShutdown(): Promise<void> {
    const close = async (connecting: Promise<Database>): Promise<void> =>
      (await connecting.catch(() => undefined))?.close();
    await Promise.all(this.#connecting.map(close));
  }
}
