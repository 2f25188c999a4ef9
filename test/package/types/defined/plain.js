import { Column, defineEntity, ManyToOne, OneToMany, PrimaryKey, Rule } from 'sluice-orm';

export class Shelf extends defineEntity(
  'shelf',
  {
    id: PrimaryKey('integer', { generated: 'identity' }),
    label: Column('enum', { values: ['top', 'bottom'] }),
    boxes: OneToMany(() => Box, 'shelf'),
  },
  { decorators: [Rule('label', (/** @type {Shelf} */ shelf) => shelf.label.length > 0)] },
) {}

export class Box extends defineEntity('box', {
  id: PrimaryKey('integer', { generated: 'identity' }),
  shelf: ManyToOne(() => Shelf, { nullable: true }),
}) {}

/** @param {import('sluice-orm').Session} session */
export async function labelOf(session) {
  const box = await session.repository(Box).query().include('shelf').one();
  // @ts-expect-error The shelf may be null.
  void box.shelf.label;
  // @ts-expect-error There is no such label.
  session.repository(Shelf).create({ label: 'middle' });
  return box.shelf?.label;
}
