import type { FactoryProvider, ModuleMetadata, Provider, Type } from '@nestjs/common';
import type { ConnectOptions } from '../../connect.js';
import { checkFunction, checkOptionNames, describeValue, invalidOptions } from '../../errors.js';
import type { SessionOptions } from '../../session/options.js';
import { checkUnflushed } from '../../session/request.js';
import { isPromise } from '../../util/built-ins.js';

/** What `SluiceModule.forRoot` takes: the options of `connect`, and those for requests. */
export interface SluiceModuleOptions extends ConnectOptions {
  /** Tells this database from the application's others. One database may go without a name. */
  name?: string | undefined;
  /**
   * Gives the options of a request's session, such as its tenant and actor. It is called after the guards, so
   * `request.user` is known. What it throws is the request's error. Annotate the parameter with your request's type.
   */
  session?: ((request: never) => SessionOptions | Promise<SessionOptions>) | undefined;
  /** As `session`, for options that middleware and guards need too, such as a tenant that the host name tells. */
  beforeGuards?: ((request: never) => SessionOptions | Promise<SessionOptions>) | undefined;
  /**
   * What becomes of changes that are not flushed when a handler returns. `'fail'`, the default, drops them and
   * answers with a 500. `'flush'` stores them before the result is serialized. `'discard'` drops them with a warning.
   */
  unflushed?: 'discard' | 'flush' | 'fail' | undefined;
}

/** A class for `useClass` or `useExisting` of `SluiceModule.forRootAsync`. */
export interface SluiceOptionsFactory {
  /**
   * Gives the options of the database with this name.
   *
   * @example
   * ```ts
   * class DatabaseSettings implements SluiceOptionsFactory {
   *   createSluiceOptions() {
   *     return { url: process.env.DATABASE_URL, entities: [Author, Book, Tag] };
   *   }
   * }
   * ```
   */
  createSluiceOptions(name: string | undefined): SluiceModuleOptions | Promise<SluiceModuleOptions>;
}

/** What `SluiceModule.forRootAsync` takes. Give one of `useFactory`, `useClass` and `useExisting`. */
export interface SluiceModuleAsyncOptions {
  /** The database's name. It is needed before the factory has run, so it goes here. */
  name?: string | undefined;
  /** The modules that export what is injected. */
  imports?: ModuleMetadata['imports'];
  /** The tokens of the arguments of `useFactory`. */
  inject?: FactoryProvider['inject'];
  useFactory?: (...injected: never[]) => SluiceModuleOptions | Promise<SluiceModuleOptions>;
  useClass?: Type<SluiceOptionsFactory>;
  useExisting?: Type<SluiceOptionsFactory> | string | symbol;
}

/** The token of a root module's checked options. */
export const OPTIONS = Symbol('SluiceModuleOptions');

const SOURCES = ['useFactory', 'useClass', 'useExisting'] as const;

/** Those for `connect` are checked there, so a test that overrides the database needs none of them. */
export function checkedOptions(options: SluiceModuleOptions, name: string | undefined): SluiceModuleOptions {
  if (typeof options !== 'object' || options === null || isPromise(options))
    throw invalidOptions(
      `SluiceModule needs options such as { url, entities }, not ${describeValue(options)}. To await the options, use forRootAsync().`,
    );
  if (options.name !== undefined && options.name !== name)
    throw invalidOptions(
      'The name of a database goes in the argument of forRootAsync(), beside the factory.',
    );
  for (const option of ['session', 'beforeGuards'] as const)
    if (options[option] !== undefined) checkFunction(`The option ${option} of SluiceModule`, options[option]);
  checkUnflushed(options.unflushed);
  return { ...options, name };
}

export function connectOptionsIn(options: SluiceModuleOptions): ConnectOptions {
  const { name: _name, session: _session, beforeGuards: _early, unflushed: _unflushed, ...rest } = options;
  return rest;
}

/** The providers that end in `OPTIONS`. */
export function asyncOptionsProviders(given: SluiceModuleAsyncOptions): Provider[] {
  const caller = 'SluiceModule.forRootAsync()';
  checkOptionNames(caller, given, ['name', 'imports', 'inject', ...SOURCES]);
  if (SOURCES.filter((source) => given?.[source] !== undefined).length !== 1)
    throw invalidOptions(`${caller} needs exactly one of useFactory, useClass and useExisting.`);
  const { name, inject, useFactory, useClass, useExisting } = given;
  if (useFactory !== undefined) {
    checkFunction(`useFactory of ${caller}`, useFactory);
    const make = async (...injected: never[]): Promise<object> =>
      checkedOptions(await useFactory(...injected), name);
    return [{ provide: OPTIONS, inject, useFactory: make }];
  }
  if (inject !== undefined)
    throw invalidOptions(
      `inject of ${caller} goes only with useFactory. A class injects in its constructor.`,
    );
  const ask = async (factory: SluiceOptionsFactory): Promise<object> => {
    if (typeof factory?.createSluiceOptions !== 'function')
      throw invalidOptions(`The class that ${caller} was given needs a method createSluiceOptions().`);
    return checkedOptions(await factory.createSluiceOptions(name), name);
  };
  return [
    ...(useClass ? [useClass] : []),
    { provide: OPTIONS, inject: [useClass ?? useExisting!], useFactory: ask },
  ];
}
