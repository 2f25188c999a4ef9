import {
  Check,
  Column,
  Entity,
  type Generated,
  type Key,
  type Lazy,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  sql,
  Version,
} from 'sluice-orm';

@Entity('customer')
export class Customer {
  @PrimaryKey('integer', { generated: 'identity' }) id!: number;
  @Column('text', { unique: true }) email!: string;
  @Column('text') name!: string;
}

@Entity('product')
@Check(sql`stock >= 0`)
export class Product {
  @PrimaryKey('varchar', { length: 20 }) sku!: Key<string>;
  @Column('text') name!: string;
  @Column('numeric', { precision: 10, scale: 2 }) price!: string;
  @Column('integer') stock!: number;
  @Version() version!: Generated<number>;
}

@Entity('order')
export class Order {
  @PrimaryKey('uuid', { generated: 'uuid7' }) id!: string;
  @ManyToOne(() => Customer) customer!: Lazy<Customer>;
  @Column('timestamptz', { default: sql`now()` }) placedAt!: Generated<Date>;
  @OneToMany(() => OrderLine, 'order', { orphans: 'delete' }) lines!: Lazy<OrderLine[]>;
}

@Entity('order_line')
export class OrderLine {
  @ManyToOne(() => Order, { primaryKey: true, onDelete: 'cascade' }) order!: Key<Lazy<Order>>;
  @ManyToOne(() => Product, { primaryKey: true }) product!: Key<Lazy<Product>>;
  @Column('integer') quantity!: number;
  @Column('numeric', { precision: 10, scale: 2 }) unitPrice!: string;
  @Column('numeric', { generated: sql`quantity * unit_price` }) readonly total!: string;
}

export const entities = [Customer, Product, Order, OrderLine];
