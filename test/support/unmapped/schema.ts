// One schema in two spellings: as SQL with its features, and as entities that know nothing of them.

import { Check, Column, Index, ManyToMany, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { entity } from '../entities.js';
import { FEATURES, type Place } from './features.js';

const START = {
  id: 'integer',
  code: 4,
  name: 5,
  label: 6,
  amount: 'smallint',
  onDelete: 'cascade',
  isLabelRequired: false,
  isAmountRequired: true,
  labelDefault: 'x' as string | undefined,
  amountDefault: undefined as number | undefined,
  states: ['a', 'b', 'c'],
  labelName: 'label',
  codeName: 'code',
  makerName: 'maker',
  hasExtra: false,
  hasIndex: false,
};
export type Shape = typeof START;

/** What may change in the entities. Of those whose names are the same up to a colon, a migration has one. */
export const CHANGES: Record<string, Partial<Shape>> = {
  widenKey: { id: 'bigint' },
  widenUniqueKey: { code: 9 },
  widenComputedSource: { name: 8 },
  widenText: { label: 12 },
  widenNumber: { amount: 'integer' },
  onDelete: { onDelete: 'set null' },
  require: { isLabelRequired: true },
  allowNull: { isAmountRequired: false },
  'default:change': { labelDefault: 'y' },
  'default:drop': { labelDefault: undefined },
  addDefault: { amountDefault: 7 },
  'enum:add': { states: ['a', 'z', 'b', 'c'] },
  'enum:remove': { states: ['a', 'b'] },
  renameColumn: { labelName: 'title' },
  renameUniqueKey: { codeName: 'sign' },
  renameTable: { makerName: 'firm' },
  addColumn: { hasExtra: true },
  addIndex: { hasIndex: true },
};

export const shapeAfter = (changes: readonly string[]): Shape =>
  Object.assign({}, START, ...changes.map((name) => CHANGES[name]));

const isNumbered = (features: readonly string[]) => features.some((name) => name.startsWith('numbering'));

/** These need names: to refer to, or because Sluice renames what is named after a table or column that it renames. */
export const NEEDS_NAMES = /^(?:rename|comments|clustered)/;

export function scriptOf(engine: string, features: readonly string[], shape: Shape): string {
  const has = (name: string) => features.includes(name);
  const at = (place: Place) =>
    Object.keys(FEATURES)
      .filter(has)
      .flatMap((name) => (FEATURES[name][engine] ?? FEATURES[name].all)[place] || [])
      .map((text) => ` ${text.replaceAll('{id}', id)}`)
      .join('');
  const name = (odd: string) => (has('oddNames') ? `constraint ${odd} ` : '');
  const [isPostgres, isSqlite] = [engine === 'postgres', engine === 'sqlite'];
  const integer = (type: string) => (type === 'integer' ? 'int' : type);
  const id = integer(shape.id);
  const collation = /(?: character set \w+)? collate \S+/.exec(at('code'))?.[0] ?? '';
  const values = shape.states.map((each) => `'${each}'`).join(', ');
  const state = isPostgres ? 'phase' : isSqlite ? 'text' : `enum(${values})`;
  const labelDefault = shape.labelDefault ? ` default '${shape.labelDefault}'` : '';
  const nulls = has('nullsNotDistinct') ? ' nulls not distinct' : '';
  const labelKey = has('uniqueIndex')
    ? `create unique index k_label_key on part (label, amount)${at('labelKey').replace(/(?= with )|$/, nulls)};`
    : '';
  const makers = ['k1', 'k2', 'k3'].map(
    (code, i) => `(${isNumbered(features) ? '' : `${i + 1}, `}'${code}', 'n')`,
  );
  const text = `
    ${isPostgres ? `create type phase as enum (${values});` : ''}
    create table maker (
      id ${has('numbering:serial') ? (id === 'int' ? 'serial' : 'bigserial') : id} not null${at('id')},
      code varchar(${shape.code})${at('code')} not null,
      name varchar(${shape.name})${at('name')},
      shout varchar(20) generated always as (upper(name)) ${isPostgres ? 'stored' : 'virtual'}${at('shout')},
      ${name('k_main')}primary key (id),
      ${name('k_code_key')}unique (code)${at('codeKey')}
    )${at('makerOptions')};
    create table part (
      id int not null,
      label varchar(${shape.label})${at('label')}${labelDefault}${shape.isLabelRequired ? ' not null' : ''},
      by_id ${id},
      by_ref varchar(${shape.code})${collation},
      amount ${integer(shape.amount)}${shape.isAmountRequired ? ' not null' : ''}${shape.amountDefault ? ` default ${isPostgres ? `'${shape.amountDefault}'` : shape.amountDefault}` : ''},
      state ${state}${at('state')} default 'a' not null,
      seen ${isPostgres || isSqlite ? 'timestamp' : 'datetime(6)'}${at('seen')},
      ${name('k_first')}primary key (id)${at('partKey')},
      ${labelKey ? '' : `${name('k_label_key')}unique${nulls} (label, amount)${at('labelKey')},`}
      ${isSqlite ? `constraint part_state_enum check ("state" in (${values})),` : ''}
      ${name('k_check')}check (amount > 0)${at('check')},
      ${name('k_to_id')}foreign key (by_id) references maker (id)${at('match')} on delete ${shape.onDelete}${at('toMaker')},
      ${name('k_to_ref')}foreign key (by_ref) references maker (code) on delete ${shape.onDelete}${at('toCode')}
    )${at('partOptions')};
    ${labelKey}
    create index k_label_index on part (label)${at('labelIndex')};
    create table supply (
      of_id int not null,
      by_id ${id} not null,
      primary key (${has('keyOrder') ? 'by_id, of_id' : 'of_id, by_id'}),
      ${name('k_of')}foreign key (of_id) references part (id),
      ${name('k_by')}foreign key (by_id) references maker (id) on delete cascade${at('toMaker')}
    )${at('supplyOptions')};
    create index k_by_id on part (by_id);
    create index k_by_ref on part (by_ref);
    insert into maker (${isNumbered(features) ? '' : 'id, '}code, name) values ${makers.join(', ')};
    delete from maker where code = 'k3';
    insert into part select id + 10, code, id, code, id, 'b', '2020-01-02 03:04:05' from maker;
    insert into supply select id, by_id from part;
    ${at('after')}
    ${shape.hasExtra ? 'alter table part add column extra int;' : ''}
    ${shape.hasIndex ? `create index k_new on part (amount, state);` : ''}
    ${shape.labelName === 'label' ? '' : `alter table part rename column label to ${shape.labelName};`}
    ${shape.codeName === 'code' ? '' : `alter table maker rename column code to ${shape.codeName};`}
    ${shape.makerName === 'maker' ? '' : `alter table maker rename to ${shape.makerName};`}`;
  // The names must not tell of what is renamed.
  const named = text.replaceAll('k_label', 'k_text').replaceAll('k_code', 'k_short');
  return labelKey ? named.replace('constraint k_text_key on part', 'index k_text_key') : named;
}

export function entitiesOf(features: readonly string[], shape: Shape): any[] {
  const Maker = entity(
    shape.makerName,
    {
      id: PrimaryKey(shape.id as any, isNumbered(features) ? { generated: 'identity' } : {}),
      code: Column('varchar', {
        length: shape.code,
        unique: true,
        name: shape.codeName,
        renamedFrom: 'code',
      }),
      name: Column('varchar', { length: shape.name, nullable: true }),
      shout: Column('varchar', { length: 20, nullable: true, generated: sql`upper(name)` }),
    },
    { renamedFrom: 'maker' },
  );
  const relation = { nullable: true, onDelete: shape.onDelete as any };
  const Part = entity(
    'part',
    {
      id: PrimaryKey('integer'),
      label: Column('varchar', {
        name: shape.labelName,
        renamedFrom: 'label',
        length: shape.label,
        nullable: !shape.isLabelRequired,
        default: shape.labelDefault,
        index: true,
      }),
      by: ManyToOne(() => Maker, { ...relation, name: 'by_id' }),
      byCode: ManyToOne(() => Maker, { ...relation, name: 'by_ref', references: 'code' }),
      amount: Column(shape.amount as any, {
        nullable: !shape.isAmountRequired,
        default: shape.amountDefault,
      }),
      state: Column('enum', { values: shape.states, enumName: 'phase', default: 'a' }),
      seen: Column('timestamp', { nullable: true }),
      suppliers: ManyToMany(() => Maker, { table: 'supply', column: 'of_id', targetColumn: 'by_id' }),
      ...(shape.hasExtra && { extra: Column('integer', { nullable: true }) }),
    },
    {},
    Unique(['label', 'amount']),
    Check(sql`amount > 0`),
    ...(shape.hasIndex ? [Index(['amount', 'state'], { name: 'k_new' })] : []),
  );
  return [Maker, Part];
}

export function rowsQuery(features: readonly string[], { makerName, codeName, labelName }: Shape): string {
  return `select * from (select id, ${codeName}, name, shout from ${makerName}) as m
    left join (select id as p, ${labelName}, by_id, by_ref, amount, state, seen from part) as p on p.by_id = m.id
    left join (select of_id from supply) as s on s.of_id = p.p
    ${features.includes('referrer') ? 'left join note on about = m.id' : ''}
    ${features.includes('materializedView') ? 'cross join (select count(*) from totals) as t' : ''} order by m.id`;
}

/** Shows where the numbering of makers stands. */
export function nextKeyScript(
  features: readonly string[],
  { makerName, codeName }: Shape,
): string | undefined {
  return isNumbered(features)
    ? `insert into ${makerName} (${codeName}) values ('k4'); select max(id) from ${makerName}`
    : undefined;
}
