import { execFileSync } from 'node:child_process';
import { PrismaPg } from '@prisma/adapter-pg';
import { type Contender, edit, NEW_BOOK, POOL_SIZE, type StoredAuthor } from '../contender.js';

const UNHURRIED = { timeout: 120_000, maxWait: 120_000 };

export async function open(url: string): Promise<Contender> {
  // Generating needs no schema engine. Naming any file as one keeps Prisma from downloading it.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  execFileSync(
    process.execPath,
    ['node_modules/prisma/build/index.js', 'generate', '--schema', 'contenders/schema.prisma'],
    { env, stdio: 'pipe' },
  );
  const { PrismaClient } = await import('../generated/client.js');
  const db = new PrismaClient({
    adapter: new PrismaPg({ connectionString: url, max: POOL_SIZE }),
    transactionOptions: UNHURRIED,
  });
  const keysOf = (rows: { id: number }[]): number[] => rows.map(({ id }) => id);

  return {
    insert: async (data) => keysOf(await db.author.createManyAndReturn({ data, select: { id: true } })),
    insertWithBooks: (rows) =>
      db.$transaction(async (tx: typeof db) => {
        const keys = await tx.author.createManyAndReturn({
          data: rows.map((row) => ({ ...row, books: undefined })),
          select: { id: true },
        });
        await tx.book.createMany({
          data: rows.flatMap(({ books }, i) => books.map((book) => ({ ...book, authorId: keys[i].id }))),
        });
      }),
    load: () => db.author.findMany(),
    loadWithBooks: () => db.author.findMany({ include: { books: true } }),
    // It has no batched form of these two, short of raw SQL.
    async update() {
      const rows: StoredAuthor[] = await db.author.findMany();
      await db.$transaction(
        rows
          .map(edit)
          .map(({ id, age, name }) => db.author.updateMany({ where: { id }, data: { age, name } })),
      );
    },
    upsert: (rows) =>
      db.$transaction(
        rows.map((row) =>
          db.author.upsert({ where: { email: row.email }, create: row, update: row, select: { id: true } }),
        ),
      ),
    remove: async () =>
      void (await db.author.deleteMany({ where: { id: { in: keysOf(await db.author.findMany()) } } })),
    async request(id) {
      const author = await db.author.findUniqueOrThrow({ where: { id } });
      await db.$transaction([
        db.author.updateMany({ where: { id }, data: { age: author.age + 1 } }),
        db.book.createMany({ data: [{ ...NEW_BOOK, authorId: id }] }),
      ]);
    },
    async lazyLoop() {
      const names = [];
      for (const book of await db.book.findMany())
        names.push((await db.author.findUniqueOrThrow({ where: { id: book.authorId } })).name);
      return names;
    },
    close: () => db.$disconnect(),
  };
}
