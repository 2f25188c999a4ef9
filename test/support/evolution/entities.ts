import { Check, Column, Embedded, Index, ManyToMany, ManyToOne, PrimaryKey, sql, Unique } from 'sluice-orm';
import { type Engine, supports } from '../engines.js';
import { entity } from '../entities.js';
import { hasJoinTable, keyColumns, SPECIALS, TYPES, valueFor } from './model.js';

/** A default name, from the words that it is made of. */
export function named({ naming }, ...parts: string[]) {
  const words = parts.flatMap((part) => part.split(/_|(?=[A-Z])/)).map((word) => word.toLowerCase());
  if (naming === 'snake_case') return words.join('_');
  return words.map((word, i) => (i === 0 ? word : word[0].toUpperCase() + word.slice(1))).join('');
}
export const nameOf = (schema, stem, slot) =>
  slot.renamed ? named(schema, stem, 'new') : named(schema, stem);
export const tableOf = (schema, i) => nameOf(schema, `t${i}`, schema.tables[i]);

export const referringColumns = (schema, stem, target) =>
  (target.key === 'both' ? keyColumns(target) : ['id']).map((column) => named(schema, stem, column));

class Spot {}
Column('integer')(Spot.prototype, 'floorNumber');
Column('text', { default: "it's" })(Spot.prototype, 'note');

function hexOn(engine: Engine): any {
  const isPostgres = engine === 'postgres';
  return {
    type: 'text',
    databaseType: { postgres: 'bytea', sqlite: 'blob', mariadb: 'longblob' }[engine as string],
    toDatabase: (digits) => digits,
    fromDatabase: (digits) => digits,
    toDatabaseSql: (value) => (isPostgres ? sql`decode(${value}, 'hex')` : sql`unhex(${value})`),
    fromDatabaseSql: (column) => (isPostgres ? sql`encode(${column}, 'hex')` : sql`hex(${column})`),
  };
}

/** What a special column's property holds for the number `n`. */
export function specialValue(name, form, n) {
  const spot = { floorNumber: n, note: "it's" };
  if (name === 'homeSpot') return spot;
  if (name === 'allSpots') return [spot];
  if (name === 'hexDigits') return form === 'plain' ? Buffer.from(`4${n}`, 'hex') : `4${n}`;
  const end = { integer: Number, bigint: BigInt, numeric: String }[form];
  return end ? { lower: end(n), upper: end(9), bounds: '[)' } : `[${n},9)`;
}

function specialColumn(engine: Engine, name, { form, fallback }, naming) {
  const options: any = {
    ...naming,
    nullable: !fallback,
    default: fallback && specialValue(name, form, fallback),
  };
  if (name === 'hexDigits') return Column(form === 'plain' ? 'bytea' : hexOn(engine), options);
  if (name === 'timeSpan')
    return form === 'plain'
      ? Column('text', { ...options, databaseType: 'int4range' })
      : Column(form, { ...options, range: true });
  if (form === 'plain') return Column('jsonb', options);
  return Embedded(() => Spot, { ...options, json: true, array: form === 'array' });
}

/** `flipped` turns round the options that are about loading alone. */
export function entitiesOf(engine: Engine, schema, earlier?, flipped = false) {
  const before = earlier ?? schema;
  const linkEntities: any[] = [];
  /** A slot's column is left to the naming, unless it is renamed. */
  const namesFor = (stem, slot) => ({
    name: slot.renamed ? nameOf(schema, stem, slot) : undefined,
    renamedFrom: named(before, stem),
  });
  const toOne = (property, target, options) =>
    ManyToOne(() => classes[target], {
      ...options,
      renamedFrom: referringColumns(before, property, schema.tables[target]),
    });

  function linksOf(i, loading) {
    const { kind, ordered } = schema.tables[i].links;
    if (kind === 'array') return ManyToMany(() => classes[0], { ...loading, keyArray: 'link_keys' });
    const order = ordered ? { positionColumn: 'position' } : loading.eager && { orderBy: { code: 'desc' } };
    const renamedFrom = named(before, `t${i}`, 'links');
    if (kind === 'join')
      return ManyToMany(() => classes[0], {
        ...loading,
        ...order,
        ...(before.naming === schema.naming ? {} : { renamedFrom }),
      });
    const old = earlier?.tables[i];
    const end = { primaryKey: true, onDelete: 'cascade' };
    const gainsOrder = hasJoinTable(old) && !old.links.ordered;
    const fields = {
      [`t${i}`]: toOne(`t${i}`, i, end),
      t0: toOne('t0', 0, end),
      weight: Column('integer', { default: 1 }),
      ...(ordered && { position: Column('integer', { default: gainsOrder ? 0 : undefined }) }),
    };
    const Link = entity(named(schema, tableOf(schema, i), 'links'), fields, { renamedFrom });
    linkEntities.push(Link);
    return ManyToMany(() => classes[0], { ...loading, ...order, through: () => Link });
  }

  const classes = schema.tables.map((table, i) => {
    if (!table) return undefined;
    const old = earlier?.tables[i];
    const name = tableOf(schema, i);
    const inKey = (which): any => (keyColumns(table).includes(which) ? PrimaryKey : Column);
    const fields: any = {
      id: inKey('id')(table.key === 'wide' ? 'bigint' : 'integer'),
      code: inKey('code')('varchar', { length: 9 }),
    };
    if (table.uuid)
      fields.uuid = inKey('uuid')('uuid', {
        generated: table.uuid.version === 4 ? 'uuid' : 'uuid7',
        databaseDefault: table.uuid.databaseDefault,
      });
    const decorators: any[] = [];
    table.columns.forEach((column, j) => {
      if (!column) return;
      const quote = engine === 'mariadb' ? '`' : '"';
      const own = quote + nameOf(schema, `c${j}`, column) + quote;
      const isNew = old && !old.columns[j];
      const [type, options] = TYPES[column.type];
      fields[`c${j}`] = Column(type, {
        ...options,
        ...namesFor(`c${j}`, column),
        nullable: column.nullable,
        default: column.hasDefault || (isNew && !column.nullable) ? valueFor(column.type, 1) : undefined,
      });
      // Rows whose values are filled in all get the same, which a unique key on them alone would refuse.
      const decorator = {
        unique: Unique([`c${j}`, 'code']),
        index: Index([`c${j}`]),
        partial:
          supports(engine, 'partialIndexes') && Index(['code'], { where: sql.unsafe(`${own} is not null`) }),
        check: Check(sql.unsafe(`${own} is null or code <> ''`)),
      }[column.extra];
      if (decorator) decorators.push(decorator);
    });
    for (const each of SPECIALS.filter((slot) => table[slot]))
      fields[each] = specialColumn(engine, each, table[each], namesFor(each, table[each]));
    if (table.timeSpan?.fallback === 7) decorators.push(Index(['timeSpan'], { using: 'gist' }));

    const loading = table.loading === flipped ? {} : { eager: true, hidden: true };
    if (table.parent) {
      const { table: target, onDelete } = table.parent;
      fields[`to${target}`] = toOne(`to${target}`, target, { ...loading, nullable: true, onDelete });
    }
    if (table.links) fields.links = linksOf(i, loading);
    if (table.subject) {
      const { targets, renamed } = table.subject;
      fields.subject = ManyToOne(() => Object.fromEntries(targets.map((to) => [`t${to}`, classes[to]])), {
        ...loading,
        ...(renamed && { typeColumn: named(schema, 'topic', 'type'), name: named(schema, 'topic', 'id') }),
        nullable: true,
        renamedFrom: ['type', 'id'].map((part) => named(before, 'subject', part)),
      });
    }
    return entity(name, fields, { renamedFrom: `t${i}`, comment: table.comment ? name : '' }, ...decorators);
  });
  return { classes, entities: [...classes.filter(Boolean), ...linkEntities] };
}
