import {
  and,
  type CreateData,
  type Criteria,
  type EntityClass,
  type EntityData,
  everything,
  type KeyOf,
  not,
  type OrderBy,
  type Query,
  Repository,
  serialize,
  some,
} from 'sluice-orm';
import { type Author, authors, type Book, books, editions, is, session } from './model.js';

// Code for any entity. All of it compiles either way.

export class Service<T extends { id: number }> {
  constructor(readonly repository: Repository<T>) {}

  async read(key: KeyOf<T>, criteria: Criteria<T>, order: OrderBy<T>, optional?: Criteria<T>) {
    const { repository } = this;
    await repository.find();
    await repository.find({});
    await repository.find(criteria);
    await repository.find(optional ?? {});
    await repository.count(optional ?? everything());
    await repository.exists(and(criteria, not(criteria)));
    await repository.findOne({ id: 1 } as unknown as Criteria<T>);
    await repository.get(1 as KeyOf<T>);
    await repository.where(criteria).where(criteria).orderBy(order).page({ page: 1, size: 20 });
    await repository.query().aggregate({ n: { count: '*' } });
    return serialize(await repository.getOrThrow(key));
  }

  async write(entity: T, data: CreateData<T>, changes: EntityData<T>, criteria: Criteria<T>) {
    const { repository } = this;
    is<T>(repository.create(data));
    is<T>(repository.assign(entity, changes));
    repository.upsert(data);
    await repository.insert([data]);
    await repository.where(criteria).update(changes);
    await repository.where(criteria).delete({ returning: '*' });
    repository.remove(entity);
  }
}

export const narrow = <T extends object>(query: Query<T>, criteria: Criteria<T>) => query.where(criteria);
export const all = <T extends object>(entityClass: EntityClass<T>) => session.repository(entityClass).find();
export const writing = (criteria: Criteria<Book>): Criteria<Author> => ({ books: some(criteria) });

export class Books extends Repository<Book> {
  override find(criteria: Criteria<Book> = {}): Promise<Book[]> {
    return super.find(and(criteria, { inPrint: true }));
  }

  override count(...criteria: Parameters<Repository<Book>['count']>): Promise<number> {
    return super.count(...criteria);
  }

  override get(key: KeyOf<Book>): Promise<Book | null> {
    return super.get(key);
  }
}

export class Logged<T extends object> extends Repository<T> {
  override find(criteria?: Criteria<T>): Promise<T[]> {
    return criteria ? super.find(criteria) : super.find();
  }

  override where(criteria: Criteria<T>): Query<T> {
    return super.where(criteria);
  }
}

new Service(books);
declare const loose: Repository<any>;
await loose.find({ anything: 1 });
await loose.get(1);
await loose.get({ a: 1, b: 2 });
loose.create({ anything: 1 });
is<(typeof loose)[]>([authors, books, editions]);
is<Repository<Book>>(loose);
