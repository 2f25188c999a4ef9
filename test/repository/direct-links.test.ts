import {
  Column,
  Entity,
  everything,
  lt,
  ManyToMany,
  ManyToOne,
  mixin,
  PrimaryKey,
  SoftDeletes,
  sql,
} from 'sluice-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('course')
class Course {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Lesson, { through: () => Step, positionColumn: 'position' }) lessons!: Lesson[];
}

@Entity('lesson')
class Lesson {
  @PrimaryKey('integer') id!: number;
  @ManyToMany(() => Course, 'lessons') courses!: Course[];
}

@Entity('term')
class Term {
  @PrimaryKey('integer') id!: number;
}

@Entity('step')
class Step extends mixin(SoftDeletes) {
  @ManyToOne(() => Course, { primaryKey: true, onDelete: 'cascade' }) course!: Course;
  @ManyToOne(() => Lesson, { primaryKey: true, onDelete: 'cascade' }) lesson!: Lesson;
  @ManyToOne(() => Term, { nullable: true, onDelete: 'cascade' }) term!: Term | null;
  @Column('integer') position!: number;
}

const ids = (entities) => entities.map(({ id }) => id);

describe.each(DIALECTS)('a direct write to a link entity on %s', (engine) => {
  const t = useDatabase([Course, Lesson, Term, Step], { engine });
  const stored = () => t.column(sql`select lesson_id from step where deleted_at is null order by position`);
  const open = async (choice = {}) => {
    const session = t.db.session();
    const course = await session.repository<any>(Course).query().include('lessons', choice).one();
    return { session, course, steps: session.repository<any>(Step) };
  };
  beforeEach(() =>
    t.db.withSession(async (session) => {
      await session.repository<any>(Course).insert([{ id: 1 }]);
      await session.repository<any>(Term).insert([{ id: 1 }]);
      await session.repository<any>(Lesson).insert([1, 2, 3, 4].map((id) => ({ id })));
      await session.repository<any>(Step).insert([
        { course: 1, lesson: 1, position: 10 },
        { course: 1, lesson: 2, position: 20, term: 1 },
      ]);
    }),
  );
  const third = { course: 1, lesson: 3, position: 15 };

  test.each<[string, (steps, session) => unknown, number[]]>([
    ['insert', (steps) => steps.insert([third]), [1, 3, 2]],
    ['upsert', (steps, session) => (steps.upsert(third), session.flush()), [1, 3, 2]],
    ['onConflict', (steps) => steps.insert([{ ...third, lesson: 2, position: 5 }]).onConflict({}), [2, 1]],
    ['update', (steps) => steps.where({ lesson: 1 }).update({ position: 30 }), [2, 1]],
    ['delete', (steps) => steps.where({ lesson: 2 }).delete(), [1]],
    ['purge', (steps) => steps.where({ lesson: 2 }).purge(), [1]],
    ['cascade', (_, session) => session.repository(Term).where(everything()).delete(), [1]],
  ])('%s shows on both sides, and leaves nothing to flush', async (_, write, expected) => {
    const { session, course, steps } = await open();
    const lessons = await session
      .repository(Lesson)
      .where({ id: lt(4) })
      .include('courses')
      .all();
    await write(steps, session);
    expect(ids(course.lessons)).toEqual(expected);
    for (const { id, courses } of lessons) expect(ids(courses)).toEqual(expected.includes(id) ? [1] : []);
    expect(await session.flush()).toMatchObject({ inserted: 0, updated: 0, deleted: 0 });
    expect((await stored()).map(Number)).toEqual(expected);
  });

  test('other edits stay pending, and those that it has made are not made again', async () => {
    const { session, course, steps } = await open();
    course.lessons.shift();
    course.lessons.push(session.reference(Lesson, 3), session.reference(Lesson, 4));
    await steps.where({ lesson: 1 }).purge();
    await steps.insert([
      { course: 1, lesson: 1, position: 10 },
      { ...third, position: 30 },
    ]);
    expect(ids(course.lessons)).toEqual([1, 2, 3, 4]);
    expect(await session.flush()).toMatchObject({ inserted: 1, updated: 0, deleted: 0 });
    expect((await stored()).map(Number)).toEqual([1, 2, 3, 4]);
  });

  test('a part of the collection loses members and gains none, and a rollback brings them back', async () => {
    const { session, course, steps } = await open({ limit: 2 });
    await failure(
      session.transaction(async () => {
        await steps.insert([third]);
        await steps.where({ lesson: 1 }).delete();
        throw new Error(ids(course.lessons).join());
      }),
    ).then(({ message }) => expect(message).toBe('2'));
    expect(ids(course.lessons)).toEqual([1, 2]);
    expect(await session.flush()).toMatchObject({ inserted: 0, updated: 0, deleted: 0 });
  });
});
