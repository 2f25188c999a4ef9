import fc from 'fast-check';
import { Column, Entity, ManyToOne, OneToMany, PrimaryKey, sql } from 'sluice-orm';
import { describe, expect, test } from 'vitest';
import { DIALECTS, useDatabase } from '../support/database.js';
import { PROPERTY_TIMEOUT, runs } from '../support/random.js';

// The keys of the three tables coincide, and the rows may refer to each other in circles.

@Entity('album')
class Album {
  @PrimaryKey('bigint', { generated: 'identity' }) id!: bigint;
  @ManyToOne(() => Mark, { nullable: true, onDelete: 'set null' }) pinned!: Mark | null;
  @OneToMany(() => Mark, 'on', { cascadeRemove: true }) marks!: Mark[];
}

@Entity('photo')
class Photo {
  @PrimaryKey('bigint', { generated: 'identity', as: 'number' }) id!: number;
  @Column('integer', { nullable: true }) size!: number | null;
  @OneToMany(() => Mark, 'on', { cascadeRemove: true }) marks!: Mark[];
}

@Entity('mark')
class Mark {
  @PrimaryKey('bigint', { generated: 'identity', as: 'string' }) id!: string;
  @ManyToOne(() => ({ Album, Photo, Mark }), { nullable: true }) on!: Album | Photo | Mark | null;
  @OneToMany(() => Mark, 'on', { cascadeRemove: true }) marks!: Mark[];
}

const CLASSES = [Album, Photo, Mark];
const step = fc.tuple(
  fc.constantFrom('create', 'point', 'point', 'pin', 'clear', 'remove', 'flush'),
  fc.nat(20),
  fc.nat(20),
);

describe.each(DIALECTS)('random changes to a polymorphic relation on %s', (engine) => {
  const t = useDatabase(CLASSES, { engine });

  test('are stored as the entities show them', { timeout: PROPERTY_TIMEOUT }, () =>
    fc.assert(
      fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 30 }), async (steps) => {
        await t.empty();
        const session = t.db.session();
        const create = (i: number) => session.repository<any>(CLASSES[i % 3]).create({});
        let live = [0, 1, 2, 2, 2].map(create);
        const marks = () => live.filter((each) => each instanceof Mark);
        const flush = async () => {
          await session.flush();
          const rows = await t.rows(sql`select id, on_type, on_id from mark`);
          expect(rows.map(String).sort()).toEqual(
            marks()
              .map(({ id, on }) => String([id, on?.constructor.name, on?.id]))
              .sort(),
          );
          for (const each of live)
            expect(new Set(each.marks)).toEqual(new Set(marks().filter(({ on }) => on === each)));
        };
        for (const [action, a, b] of steps) {
          const [mark, other] = [marks()[a % marks().length], live[b % live.length]];
          if (action === 'create') live.push(create(a));
          else if (action === 'point' && mark) mark.on = other;
          else if (action === 'clear' && mark) mark.on = null;
          else if (action === 'pin' && mark && other instanceof Album) other.pinned = mark;
          else if (action === 'flush') await flush();
          else if (action === 'remove' && other) {
            const gone = new Set([other]);
            for (const each of gone) for (const child of marks()) if (child.on === each) gone.add(child);
            live = live.filter((each) => !gone.has(each));
            session.remove(other);
            await flush();
          }
        }
        await flush();
      }),
      runs(20),
    ),
  );
});
