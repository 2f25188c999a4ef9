// First, because tsyringe needs it.
import 'reflect-metadata';
import { randomUUID } from 'node:crypto';
import { connect, sql } from 'sluice-orm';
import 'sluice-orm/strict';
import { registerSluice } from 'sluice-orm/tsyringe';
import { container } from 'tsyringe';
import { entities, Order, Product } from './entities.js';
import { Checkout } from './services.js';

// On a server of yours, the example keeps to a schema of its own, and drops it at the end.
const scratch = `sluice_shop_${randomUUID().slice(0, 8)}`;
const server = process.env.DATABASE_URL;
const url = server?.startsWith('postgres')
  ? `${server}${server.includes('?') ? '&' : '?'}search_path=${scratch}`
  : 'pglite:';

const db = await connect({ url, entities });
await db.execute(sql`create schema ${sql.identifier(scratch)}`);
try {
  await db.schema.create();
  registerSluice(container, db);

  await db.withSession(() => {
    const products = db.repository(Product);
    products.create({ sku: 'TEA', name: 'Green tea', price: '4.50', stock: 20 });
    products.create({ sku: 'POT', name: 'Teapot', price: '29.00', stock: 3 });
  });

  const { id } = await db.withSession(async (session) => {
    const order = await container
      .resolve(Checkout)
      .placeOrder({ email: 'ada@example.com', name: 'Ada' }, { TEA: 4, POT: 1 });
    console.log('The flush sends:');
    for (const { operation, table, rows, sql: text } of await session.plan())
      console.log(`\n-- ${operation} ${table}, rows: ${rows}\n${text}`);
    console.log('\nIt wrote:', await session.flush());
    return order;
  });

  const order = await db
    .session()
    .repository(Order)
    .where({ id })
    .include('customer')
    .include('lines.product')
    .one();
  console.log(`\nStored: an order by ${order.customer.name}, placed at ${order.placedAt.toISOString()}`);
  console.table(
    order.lines.map(({ product, quantity, total }) => ({
      product: product.name,
      quantity,
      total,
      stockLeft: product.stock,
    })),
  );
} finally {
  await db.execute(sql`drop schema ${sql.identifier(scratch)} cascade`);
  await db.close();
}
