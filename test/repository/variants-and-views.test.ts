import {
  ancestorOf,
  Column,
  Computed,
  descendantOf,
  Entity,
  exists,
  type Generated,
  gt,
  IntId,
  type Lazy,
  ManyToOne,
  mixin,
  OneToMany,
  OneToOne,
  oneOf,
  PrimaryKey,
  SoftDeletes,
  sql,
  Variant,
  View,
} from 'sluice-orm';
import { beforeEach, describe, expect, expectTypeOf, test } from 'vitest';
import { DIALECTS, testIf, useDatabase } from '../support/database.js';

@Entity('node', { discriminator: 'kind' })
class Node extends mixin(IntId, SoftDeletes) {
  @Column('text') kind!: Generated<string>;
  @ManyToOne(() => Folder, { nullable: true }) parent!: Lazy<Folder> | null;
}

@Variant('folder')
class Folder extends Node {
  @OneToMany(() => Node, 'parent') children!: Lazy<Node[]>;
  @OneToMany(() => File, 'home') files!: Lazy<File[]>;
  @OneToOne(() => Usage, 'folder') usage!: Lazy<Usage> | null;
  @Computed((folder) => folder.files.count()) fileCount!: Lazy<number>;
  @Computed((folder) => folder.usage.bytes) used!: Lazy<number | null>;
}

@Variant('file')
class File extends Node {
  @ManyToOne(() => Folder, { nullable: true }) home!: Lazy<Folder> | null;
  @Column('integer') bytes!: number;
}

@View('usage', {
  key: 'folder',
  as: sql`select parent_id as folder_id, max(bytes) as bytes from node where kind = 'file' and deleted_at is null group by parent_id`,
})
class Usage {
  @OneToOne(() => Folder) folder!: Lazy<Folder>;
  @Column('integer') bytes!: number;
  @Computed((usage) => usage.folder.children.count(), { lazy: false }) readonly entries!: number;
}

@View('outline', { as: sql`select id, parent_id as above_id from node where deleted_at is null` })
class Outline {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Outline, { nullable: true }) above!: Lazy<Outline> | null;
  @OneToMany(() => Outline, 'above') below!: Lazy<Outline[]>;
  @Computed((line) => line.below.count()) width!: Lazy<number>;
}

const ids = (rows) => rows.map(({ id }) => id).toSorted((a, b) => a - b);

describe.each(DIALECTS)('composed queries with variants and views on %s', (engine) => {
  const t = useDatabase([Node, Folder, File, Usage, Outline], { engine });
  const open = () => {
    const session = t.db.session();
    return {
      nodes: session.repository(Node),
      folders: session.repository(Folder),
      files: session.repository(File),
      usages: session.repository(Usage),
      lines: session.repository(Outline),
    };
  };
  const plain = (condition) =>
    t.column(sql`select id from node where deleted_at is null and ${condition} order by id`);
  beforeEach(async () => {
    await t.db.execute(sql`insert into node (id, kind, parent_id, bytes, deleted_at) values
      (1, 'folder', null, null, null), (2, 'folder', 1, null, null), (3, 'file', 1, 10, null), (4, 'file', 2, 20, null),
      (5, 'file', 2, 30, null), (6, 'file', 2, 99, '2020-01-01 00:00:00'), (7, 'folder', 2, null, null)`);
    await t.db.execute(sql`update node set home_id = parent_id where kind = 'file'`);
  });

  test('computed values count the right variant, and read views', async () => {
    const { folders, nodes, usages } = open();
    const rows = await folders
      .query()
      .compute((folder, window) => ({ total: folder.files.sum('bytes'), peers: window().count() }))
      .orderBy({ id: 'asc' })
      .select('fileCount', 'used', 'total', 'peers');
    expect(rows).toEqual([
      { fileCount: 1, used: 10, total: 10, peers: 3 },
      { fileCount: 2, used: 30, total: 50, peers: 3 },
      { fileCount: 0, used: null, total: null, peers: 3 },
    ]);
    expect(ids(await nodes.find({ parent: oneOf(folders.where({ fileCount: gt(1) })) }))).toEqual(
      await plain(sql`parent_id = 2`),
    );
    const found = await usages.query().orderBy({ entries: 'desc' }).include('folder.used').all();
    expect(found.map(({ entries, folder }) => [entries, folder.used])).toEqual([
      [3, 30],
      [2, 10],
    ]);
  });

  test('a subquery and from keep to their variant or view', async () => {
    const { nodes, folders, files, usages } = open();
    expect(ids(await nodes.find({ id: oneOf(files.query().subquery('id')) }))).toEqual(
      await plain(sql`kind = 'file'`),
    );
    expect(ids(await folders.find(exists((folder) => folders.where({ parent: folder }))))).toEqual([1, 2]);
    expect(ids(await files.find(exists((file) => usages.where({ bytes: file.bytes }))))).toEqual([3, 5]);
    expect(ids(await files.find({ parent: oneOf(usages.where({ entries: 3 }).subquery('folder')) }))).toEqual(
      [4, 5],
    );
    expect(ids(await files.from(sql`select * from node`).all())).toEqual(await plain(sql`kind = 'file'`));
    const [usage] = await usages.from(sql`select 2 as folder_id, 5 as bytes`).all();
    expect(usage).toMatchObject({ bytes: 5, entries: 3 });
  });

  test('a tree leads through other variants, and through a view', async () => {
    const { nodes, files, folders, lines } = open();
    expect(ids(await files.find(descendantOf(1, 'parent')))).toEqual(await plain(sql`kind = 'file'`));
    expect(ids(await folders.find(ancestorOf(5, 'parent')))).toEqual([1, 2]);
    expect(ids(await nodes.find(ancestorOf(files.where({ bytes: 10 }), 'parent')))).toEqual([1]);
    expect(ids(await lines.find(descendantOf(1, 'above')))).toEqual(await plain(sql`id > 1`));
    expect(
      await open().folders.where({ id: 1 }).include('children', { depth: Infinity }).one(),
    ).toMatchObject({
      children: [{ id: 2, children: [{ bytes: 20 }, { bytes: 30 }, { id: 7, children: [] }] }, { bytes: 10 }],
    });
    expect(await open().files.where({ id: 5 }).include('parent', { depth: Infinity }).one()).toMatchObject({
      parent: { id: 2, parent: { id: 1, parent: null } },
    });
    const root = await lines
      .where({ id: 1 })
      .include('below', { depth: Infinity })
      .include('below.width')
      .one();
    expect(root).toMatchObject({
      below: [
        { width: 3, below: [{ id: 4, width: 0 }, { id: 5 }, { id: 7 }] },
        { id: 3, below: [] },
      ],
    });
    expect(await open().lines.where({ id: 7 }).include('above', { depth: Infinity }).one()).toMatchObject({
      above: { above: { id: 1, above: null } },
    });
  });

  testIf(engine !== 'mariadb')('a tree starts at the outer row', async () => {
    const { nodes } = open();
    const query = nodes
      .where({ id: oneOf([1, 2, 3]) })
      .compute((node) => ({ n: nodes.where(descendantOf(node, 'parent')).subquery({ count: '*' }) }));
    expect(await query.orderBy({ id: 'asc' }).select('n')).toEqual([{ n: 5 }, { n: 3 }, { n: 0 }]);
  });

  test('a column behind a soft-deleted row is null, as its type says', async () => {
    await t.db.execute(sql`update node set deleted_at = '2020-01-01 00:00:00' where id = 1`);
    const rows = await open()
      .usages.query()
      .compute((usage) => ({ kind: usage.folder.kind }))
      .orderBy({ bytes: 'asc' })
      .select('kind');
    expectTypeOf<null>().toExtend<(typeof rows)[0]['kind']>();
    expect(rows).toEqual([{ kind: null }, { kind: 'folder' }]);
  });
});

export class Mistyped extends mixin(IntId) {
  @OneToMany(() => File, 'home') files!: Lazy<File[]>;
  // @ts-expect-error -- the sum of no rows is null
  @Computed((row) => row.files.sum('bytes')) total!: Lazy<number>;
  // @ts-expect-error -- a count is no text
  @Computed((row) => row.files.count()) count!: Lazy<string>;
}
