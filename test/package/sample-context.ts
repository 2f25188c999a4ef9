// What the code samples in the docs and in doc comments take for granted. Compiled, never run.
import type { Express, Request as Incoming } from 'express';
import type { FastifyInstance } from 'fastify';
import type { Hono } from 'hono';
import type {
  Database,
  EntityClass,
  Generated,
  Hidden,
  Lazy,
  Query,
  Repository,
  Session,
  Summable,
} from 'sluice-orm';
import type { Factory, TestDatabase } from 'sluice-orm/testing';

export type { ArgumentsHost, ExceptionFilter } from '@nestjs/common';
export type { Request, Response } from 'express';
export { sValidator } from '@hono/standard-validator';
export { Catch, Inject, Injectable, Module } from '@nestjs/common';
export { NestFactory } from '@nestjs/core';
export { Test } from '@nestjs/testing';
export { trace } from '@opentelemetry/api';
export { createServer } from 'node:http';
export { contentAddressed, storeContent } from 'sluice-orm/extensions';
export { errorResponse, expressSession } from 'sluice-orm/http';
export { repositoryToken } from 'sluice-orm/tsyringe';
export { container } from 'tsyringe';
export { afterAll, beforeAll, beforeEach, test } from 'vitest';
export { z } from 'zod';

declare class Keyed {
  id: number;
}
export declare class Author extends Keyed {
  email: string;
  name: Generated<string>;
  bio: string | null;
  joinedAt: Generated<Date>;
  books: Lazy<Book[]>;
}
export declare class Book extends Keyed {
  title: string;
  body: string | null;
  year: number | null;
  inPrint: Generated<boolean>;
  author: Lazy<Author>;
  tags: Lazy<Tag[]>;
}
export declare class MonthlySales {
  month: Date;
  total: string;
}
export declare class Tag extends Keyed {
  label: string;
}
export declare class Profile extends Keyed {
  author: Lazy<Author>;
}
declare class Place {
  city: string;
}
export declare class Shop extends Keyed {
  address: Place;
  billing: Place | null;
}
export declare class Customer extends Keyed {
  email: string;
  name: string;
  country: string | null;
}
export declare class Product extends Keyed {
  stock: number;
}
export declare class Order extends Keyed {
  customer: Lazy<Customer>;
  total: Generated<Summable<string>>;
  issuedAt: Generated<Date>;
  lines: { id: number; product: Lazy<Product>; quantity: number }[];
}
export declare class Account extends Keyed {
  balance: number;
}
export declare class Article extends Keyed {
  title: string;
  version: Generated<number>;
}
export declare class User extends Keyed {
  name: string;
  role: string;
  age: number;
  createdAt: Date;
  bannedAt: Date | null;
  team: Lazy<{ id: number; name: string }>;
  posts: { likes: number }[];
}
export declare class Trip extends Keyed {
  name: string;
  booking: { seats: number };
  doorCode: Hidden<string> | null;
  guide: Lazy<Author> | null;
  get nights(): number;
}
export declare class Employee extends Keyed {
  name: string;
  manager: Employee | null;
  reports: Employee[];
  profile: Lazy<Profile>;
}
export declare class Snippet {
  readonly id: string;
  text: string;
}
export declare class Authors {
  byEmail(email: string): Promise<Author>;
}
export declare class Publishing {
  constructor(authors: Authors, books: Repository<Book>, session: Session);
}
export declare class AppModule {}
export declare class BooksModule {}
export declare class SettingsModule {}
export declare class Settings {
  databaseUrl: string;
}

export declare const db: Database;
export declare const session: Session;
export declare const entities: EntityClass[];
export declare const authors: Repository<Author>;
export declare const books: Repository<Book>;
export declare const tags: Repository<Tag>;
export declare const shops: Repository<Shop>;
export declare const customers: Repository<Customer>;
export declare const products: Repository<Product>;
export declare const orders: Repository<Order>;
export declare const invoices: Repository<Order>;
export declare const articles: Repository<Article>;
export declare const users: Repository<User>;
export declare const employees: Repository<Employee>;
export declare const boss: Employee;
export declare const trips: Repository<Trip>;
export declare const jobs: Repository<{ done: boolean }>;
export declare const visits: Repository<{ at: Date }>;
export declare const passages: Repository<{ embedding: number[] }>;
export declare const photos: Repository<{ keywords: string[]; updatedAt: Date }>;
export declare const query: Query<Book>;
export declare const order: Order;
export declare const trip: Trip;
export declare const user: { id: string; tenantId: string };
export declare const body: { title: string; version: number };
export declare const search: { page: string };
export declare const kit: TestDatabase;
export declare const authorFactory: Factory<Author>;
export declare const bookFactory: Factory<Book>;
export declare const request: Incoming;
export declare const app: Express;
export declare const hono: Hono;
export declare const fastify: FastifyInstance;
export declare const log: Record<'debug' | 'warn', (details: object, message: string) => void>;
export declare const queue: { publish(operation: string, id: number): void };
export declare const question: number[];
export declare const batches: string[][];
export declare const lastYear: Date;
export declare const isHosted: boolean;
export declare const isNewestFirst: boolean;
export declare const plain: unknown;
export declare const id: number;
export declare const cursor: string;
export declare const email: string;
export declare const name: string;
export declare const title: string;
export declare const primaryUrl: string;
export declare const firstUrl: string;
export declare const secondUrl: string;
export declare const add: (data: { name: string }) => Promise<globalThis.Response>;
export declare const hash: (text: string) => Promise<string>;
export declare const notify: (account: Account) => void;
export declare const send: (books: Book[]) => Promise<void>;
export declare const write: (book: Book) => void;
export declare const work: () => void;
export declare const userOf: (request: Incoming) => typeof user;
