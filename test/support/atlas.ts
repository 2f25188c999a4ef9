import { Column, Entity, type Lazy, ManyToOne, OneToMany, OneToOne, PrimaryKey, sql } from 'sluice-orm';
import type { Database } from 'sluice-orm';

// Every relation here refers to a unique key other than the primary one.

@Entity('country')
export class Country {
  @PrimaryKey('integer') id!: number;
  @Column('varchar', { length: 8, unique: true, nullable: true }) isoCode!: string | null;
  @Column('varchar', { length: 20, default: '' }) name!: string;
  @OneToMany(() => City, 'country') cities!: City[];
  @OneToOne(() => Flag, 'country') flag!: Lazy<Flag> | null;
}

@Entity('city')
export class City {
  @PrimaryKey('integer') id!: number;
  @Column('varchar', { length: 8, nullable: true, name: 'country_iso_code' }) countryCode!: string | null;
  @ManyToOne(() => Country, {
    references: 'isoCode',
    nullable: true,
    onUpdate: 'cascade',
    onDelete: 'cascade',
  })
  country!: Country | null;
  @ManyToOne(() => Country, {
    references: 'isoCode',
    nullable: true,
    onUpdate: 'set null',
    onDelete: 'set null',
  })
  partner!: Country | null;
}

/** Its mapping is silent about what an update does, which is nothing. */
@Entity('flag')
export class Flag {
  @PrimaryKey('integer') id!: number;
  @OneToOne(() => Country, { references: 'isoCode' }) country!: Country;
}

export const ATLAS = [Country, City, Flag];

export async function run(db: Database, ...statements: string[]) {
  for (const statement of statements) await db.execute(sql.unsafe(statement));
}

export const createAtlas = (db: Database) =>
  run(
    db,
    `create table country (id integer primary key, iso_code varchar(8) unique, name varchar(20) not null default '')`,
    `create table city (id integer primary key, country_iso_code varchar(8), partner_iso_code varchar(8),
      foreign key (country_iso_code) references country (iso_code) on update cascade on delete cascade,
      foreign key (partner_iso_code) references country (iso_code) on update set null on delete set null)`,
    `create table flag (id integer primary key, country_iso_code varchar(8) not null unique,
      foreign key (country_iso_code) references country (iso_code))`,
  );

/** The codes sort against the keys. */
export const seedAtlas = (db: Database) =>
  run(
    db,
    'delete from flag',
    'delete from city',
    'delete from country',
    `insert into country values (1, 'SE', 'Sweden'), (2, 'FR', 'France'), (3, 'DE', 'Germany'), (4, null, 'Atlantis')`,
    `insert into city values (1, 'SE', 'FR'), (2, 'SE', null), (3, 'FR', 'SE'), (4, null, null)`,
    `insert into flag values (1, 'DE')`,
  );
