import 'reflect-metadata';
import {
  type INestApplication,
  Module,
  type ModuleMetadata,
  type NestApplicationOptions,
} from '@nestjs/common';
import { ExternalContextCreator, NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  Audited,
  Column,
  Entity,
  GlobalFilter,
  IntId,
  type Lazy,
  ManyToOne,
  mixin,
  OneToMany,
  TenantScoped,
} from 'sluice-orm';

@Entity('member')
export class Member extends IntId {
  @Column('text', { unique: true }) name!: string;
  @Column('text') team!: string;
  @Column('text', { hidden: true }) passwordHash!: string;
  @Column('bigint', { default: 0n }) points!: bigint;
  @OneToMany(() => Note, 'author') notes!: Lazy<Note[]>;
}

@Entity('note')
export class Note extends mixin(IntId, TenantScoped.by('text'), Audited.by('integer')) {
  @Column('text', { unique: true, minLength: 1 }) title!: string;
  @ManyToOne(() => Member, { nullable: true }) author!: Member | null;
}

@Entity('draft')
@GlobalFilter('own', ({ actor }) => (actor === undefined ? {} : { ownerId: actor }))
export class Draft extends IntId {
  @Column('integer') ownerId!: number;
}

export const ENTITIES = [Member, Note, Draft];
export const ADAPTERS = { express: () => new ExpressAdapter(), fastify: () => new FastifyAdapter() };
export const PLATFORMS = Object.keys(ADAPTERS) as (keyof typeof ADAPTERS)[];

export function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

export const QUIET = { logger: false, abortOnError: false } as const;

export async function listening(app: INestApplication) {
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  /** A request with a body is a POST. */
  const send = (path: string, headers = {}, body?: unknown) =>
    fetch(url + path, {
      headers: { ...(body !== undefined && { 'content-type': 'application/json' }), ...headers },
      ...(body !== undefined && { method: 'POST', body: JSON.stringify(body) }),
    });
  const call = async (...given: Parameters<typeof send>) => {
    const response = await send(...given);
    return { status: response.status, body: (await response.json()) as any };
  };
  return { app, url, send, call, [Symbol.asyncDispose]: () => app.close() };
}

export async function serve(
  platform: keyof typeof ADAPTERS,
  root: ModuleMetadata | (new () => object),
  setUp: (app: INestApplication) => unknown = () => {},
  options: NestApplicationOptions = {},
) {
  const app = await NestFactory.create(
    typeof root === 'function' ? root : moduleOf(root),
    ADAPTERS[platform](),
    {
      ...QUIET,
      forceCloseConnections: true,
      ...options,
    },
  );
  await setUp(app);
  return listening(app);
}

/** The method `handle`, wrapped as Nest's packages for other transports wrap a handler. */
export function outsideHttp(app: INestApplication, handler: any, type: string) {
  const unset = [undefined, undefined, undefined, undefined, undefined] as const;
  return app.get(ExternalContextCreator).create(handler, handler.handle, 'handle', ...unset, type);
}

export type Server = Awaited<ReturnType<typeof serve>>;
