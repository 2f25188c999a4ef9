import { Global, Inject, Module, type NestModule } from '@nestjs/common';
import { type AbstractHttpAdapter, ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { checkDatabase, Database } from '../../database.js';
import { invalidOptions } from '../../errors.js';
import { isOfOtherCopy } from '../../errors/copies.js';
import { Connections } from './connections.js';
import type { Root } from './exchange.js';
import { ErrorFilter } from './filter.js';
import { firstGuard, outermost, wrapHandlers } from './interceptors.js';
import { beforeGuards, mount, openSessions, resumeAfterMiddleware } from './middleware.js';
import { databaseCalled } from './tokens.js';

/** The databases of one application. */
export class Roots {
  /** Those that have sessions, which a test's stand-in for a database does not. */
  readonly real: Root[] = [];
  readonly #names = new Set<string | undefined>();

  add(root: Root): void {
    const { name } = root.options;
    if (this.#names.has(name))
      throw invalidOptions(
        `SluiceModule.forRoot() or forRootAsync() is imported twice for ${databaseCalled(name)}. Import it once, in the root module, and give any further database a name of its own.`,
      );
    this.#names.add(name);
    if (isOfOtherCopy(root.db)) checkDatabase('SluiceModule', root.db);
    if (root.db instanceof Database) this.real.push(root);
  }
}

/** What an application has once, however many databases it has. It is global, so that its shutdown hook comes late. */
export class SluiceCoreModule implements NestModule {
  readonly #roots: Roots;
  readonly #adapters: HttpAdapterHost;
  #mountedOn: AbstractHttpAdapter | undefined;

  constructor(roots: Roots, adapters: HttpAdapterHost, config: ApplicationConfig, modules: ModulesContainer) {
    this.#roots = roots;
    this.#adapters = adapters;
    // Ahead of the application's own: the first filter is tried last, and the first guard and interceptor run first.
    config.addGlobalFilter(new ErrorFilter(adapters));
    config.addGlobalGuard(firstGuard);
    config.addGlobalInterceptor(outermost);
    wrapHandlers(modules);
    // A testing module gets its adapter later. Early releases of Nest 11 do not tell when.
    this.#mountOpener();
    adapters.init$?.subscribe(() => this.#mountOpener());
  }

  /** Nest calls this after `app.use()`, CORS and the body parsers, and before it mounts the modules' middleware. */
  configure(): void {
    this.#mountOpener();
    mount(this.#adapters.httpAdapter, beforeGuards);
    resumeAfterMiddleware(this.#adapters.httpAdapter);
  }

  /** As early as can be, since what `app.use()` adds may read too, as Passport's sessions do. */
  #mountOpener(): void {
    const adapter = this.#adapters.httpAdapter;
    if (!adapter || adapter === this.#mountedOn) return;
    this.#mountedOn = adapter;
    mount(adapter, openSessions(this.#roots.real));
  }
}

[Roots, HttpAdapterHost, ApplicationConfig, ModulesContainer].forEach((token, index) =>
  Inject(token)(SluiceCoreModule, undefined, index),
);
Global()(SluiceCoreModule);
Module({
  providers: [
    Roots,
    {
      provide: Connections,
      inject: [ModulesContainer],
      useFactory: (modules: ModulesContainer) => new Connections(modules),
    },
  ],
  exports: [Roots, Connections],
})(SluiceCoreModule);
