import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import type { Database } from '../../database.js';
import type { EntityClass } from '../../mapping/options.js';
import { Roots, SluiceCoreModule } from './application.js';
import { Connections } from './connections.js';
import {
  asyncOptionsProviders,
  checkedOptions,
  connectOptionsIn,
  OPTIONS,
  type SluiceModuleAsyncOptions,
  type SluiceModuleOptions,
} from './options.js';
import { featureProviders } from './repositories.js';
import { checkName, databaseToken, sessionToken } from './tokens.js';

function rootModule(
  name: string | undefined,
  optionsProviders: readonly Provider[],
  imports: DynamicModule['imports'] = [],
): DynamicModule {
  checkName('SluiceModule', name);
  const [database, session] = [databaseToken(name), sessionToken(name)];
  return {
    module: SluiceModule,
    global: true,
    imports: [SluiceCoreModule, ...imports],
    providers: [
      ...optionsProviders,
      // All else asks this token, so a test that overrides it connects nothing.
      {
        provide: database,
        inject: [OPTIONS, Connections],
        useFactory: (options: SluiceModuleOptions, connections: Connections) =>
          connections.open(connectOptionsIn(options)),
      },
      { provide: session, inject: [database], useFactory: (db: Database) => db.ambientSession },
      {
        provide: Symbol('SluiceRequests'),
        inject: [database, OPTIONS, Roots],
        useFactory: (db: Database, options: SluiceModuleOptions, roots: Roots) => roots.add({ db, options }),
      },
    ],
    exports: [database, session],
  };
}

/** Sluice as a module of NestJS. */
export class SluiceModule {
  /**
   * Connects a database, and provides its `Database` and `Session` to every module. Each HTTP request gets a
   * session, entities go out as their `serialize` form, and Sluice's errors are answered as JSON.
   *
   * @example
   * ```ts
   * @Module({ imports: [SluiceModule.forRoot({ url: process.env.DATABASE_URL, entities: [Author, Book, Tag] })] })
   * class AppModule {}
   * ```
   */
  static forRoot(options: SluiceModuleOptions): DynamicModule {
    const checked = checkedOptions(options, options?.name);
    // As a factory, so that Nest neither hashes nor prints a password.
    return rootModule(checked.name, [{ provide: OPTIONS, useFactory: () => checked }]);
  }

  /**
   * As `forRoot`, with options that come from other providers.
   *
   * @example
   * ```ts
   * SluiceModule.forRootAsync({
   *   imports: [SettingsModule],
   *   inject: [Settings],
   *   useFactory: (settings: Settings) => ({ url: settings.databaseUrl, entities: [Author, Book, Tag] }),
   * });
   * ```
   */
  static forRootAsync(options: SluiceModuleAsyncOptions): DynamicModule {
    const providers = asyncOptionsProviders(options);
    return rootModule(options.name, providers, options.imports);
  }

  /**
   * Provides the repositories of entities, and `@RepositoryFor` classes, to the module that imports it. A class
   * that injects that module's other providers belongs in the module's `providers` instead.
   *
   * @example
   * ```ts
   * @Module({ imports: [SluiceModule.forFeature([Book, Authors])], providers: [Publishing] })
   * class BooksModule {}
   * ```
   */
  static forFeature(entitiesAndRepositories: readonly EntityClass[], databaseName?: string): DynamicModule {
    const providers = featureProviders(entitiesAndRepositories, databaseName);
    return { module: SluiceModule, providers, exports: providers };
  }
}

Module({})(SluiceModule);
