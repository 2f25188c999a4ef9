import { Column, Entity, ManyToOne, mixin, PrimaryKey, sql, TenantScoped } from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('post')
class Post {
  @PrimaryKey('integer') id!: number;
}

@Entity('video')
class Video {
  @PrimaryKey('integer') id!: number;
}

@Entity('secret')
class Secret extends mixin(TenantScoped.by('integer')) {
  @PrimaryKey('integer') id!: number;
}

@Entity('remark')
class Remark {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => ({ post: Post, video: Video }), { nullable: true }) subject!: Post | Video | null;
  @Column('text', { nullable: true }) subjectType!: string | null;
  @Column('integer', { nullable: true }) subjectId!: number | null;
}

@Entity('visit')
class Visit {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => ({ post: Post, secret: Secret }), { allowDangling: true }) subject!: Post | Secret;
  @Column('text') subjectType!: string;
  @Column('integer') subjectId!: number;
}

describe.each(DIALECTS)('a write of half of a polymorphic relation on %s', (engine) => {
  const t = useDatabase([Post, Video, Secret, Remark, Visit], { engine });
  const stored = async (table) =>
    (await t.rows(sql`select subject_type, subject_id from ${sql.identifier(table)}`)).join();
  beforeEach(() =>
    t.db.withSession(
      async (session) => {
        await session.repository<any>(Post).insert([{ id: 1 }]);
        await session.repository<any>(Video).insert([{ id: 2 }]);
        await session.repository<any>(Secret).insert([{ id: 1 }]);
        for (const each of [Remark, Visit])
          await session.repository<any>(each).insert([{ id: 1, subjectType: 'post', subjectId: 1 }]);
      },
      { tenant: 2 },
    ),
  );

  test.each<[string, any, string]>([
    ['remark', Remark, 'video'],
    ['visit', Visit, 'secret'],
  ])('leads no %s to a missing row or to another tenant', async (table, entityClass, subjectType) => {
    const writes = {
      update: (rows) => rows.where({ id: 1 }).update({ subjectType }),
      sql: (rows) => rows.where({ id: 1 }).update({ subjectType, subjectId: sql`1` }),
      insert: (rows) => rows.insert([{ id: 2, subjectType: sql`${subjectType}`, subjectId: 1 }]),
      upsertFunction: (rows) =>
        rows.upsert({ id: 1, subjectType: 'post', subjectId: 1 }, { update: () => ({ subjectType }) }),
      upsertList: async (rows, session) => {
        await session
          .repository(Secret)
          .insert([{ id: 2 }])
          .onConflict({ ignore: true });
        rows.upsert({ id: 1, subjectType, subjectId: 2 }, { update: ['subjectType'] });
      },
      reference: (_, session) => (session.reference(entityClass, 1).subjectType = subjectType),
    };
    const outcomes = {};
    for (const [name, write] of Object.entries(writes)) {
      const session = t.db.session({ tenant: 1 });
      const error = await failure(
        session.transaction(async () => {
          await write(session.repository(entityClass), session);
          await session.flush();
          throw new RangeError('It was written');
        }),
      );
      outcomes[name] = error.name;
    }
    expect(outcomes).toEqual({
      update: 'CriteriaError',
      sql: 'CriteriaError',
      insert: 'ValidationError',
      upsertFunction: 'CriteriaError',
      upsertList: 'CriteriaError',
      reference: 'ForeignKeyViolationError',
    });
    expect(await stored(table)).toBe('post,1');
  });

  test('both halves may be given as values, and one may be cleared', async () => {
    const remark = t.db.session().repository(Remark).where({ id: 1 });
    await remark.update({ subjectType: 'video', subjectId: 2 });
    expect(await stored('remark')).toBe('video,2');
    await remark.update({ subjectId: null });
    expect(await stored('remark')).toBe('video,');
  });
});
