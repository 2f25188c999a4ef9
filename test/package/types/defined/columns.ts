import {
  Column,
  type CustomType,
  defineEntity,
  type FieldDecorator,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  sql,
} from 'sluice-orm';

export const STATES = { Draft: 'draft', Live: 'live' } as const;
export interface Settings {
  theme: string;
}
declare const url: CustomType<URL, string>;
declare const seats: {
  '~standard': {
    version: 1;
    vendor: string;
    validate(value: unknown): { value: number };
    types?: { input: { seats: number }; output: number };
  };
};
declare const Unknown: () => FieldDecorator;
export const Price = () => Column('numeric', { precision: 10, scale: 2 });

export const Parent = () => ManyToOne(() => Sample, { nullable: true });

export class Sample extends defineEntity('sample', {
  code: PrimaryKey({ generated: 'uuid7' }),
  price: Price(),
  big: Column('bigint'),
  small: Column('bigint', { as: 'number' }),
  day: Column('date', { nullable: true, default: '2000-01-01' }),
  at: Column('timestamptz', { onCreate: (_, context) => context.actor }),
  bytes: Column('bytea', { lazy: true }),
  point: Column('vector', { dimensions: 2 }),
  kind: Column('enum', { values: ['a', 'b'], array: true }),
  state: Column('enum', { values: STATES, default: 'draft' }),
  ages: Column('integer', { range: true }),
  links: Column(url, { array: true, nullable: true }),
  total: Column('integer', { generated: sql`1 + 1` }),
  data: Column('jsonb'),
  booking: Column('jsonb', { schema: seats }),
  secrets: Column('jsonb', { hidden: true }),
  settings: Column('jsonb'),
  other: Unknown(),
}) {
  declare settings: Settings;
}

// A circle of constants is inferred too, but a declaration file could not spell it.
const Team = defineEntity('team', { id: PrimaryKey('integer'), players: OneToMany(() => Player, 'team') });
const Player = defineEntity('player', { id: PrimaryKey('text'), team: ManyToOne(() => Team) });
// @ts-expect-error The key of a team is a number.
export const teamId: string = new Player().team.id;
