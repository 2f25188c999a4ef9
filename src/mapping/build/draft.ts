import type { QualifiedName } from '../../sql/types.js';
import type { Declared, MemberDeclaration } from '../declarations.js';
import type { Column, Embedding, EntityType, Field, JoinTable, TableBase, TableType } from '../model.js';

/** A part of the model while it is being built. */
export type Draft<T> = {
  -readonly [K in keyof T]: T[K] extends readonly (infer Item)[]
    ? Item[]
    : T[K] extends ReadonlyMap<string, infer Value>
      ? Map<string, Value>
      : T[K];
};

export type DraftType = Draft<EntityType>;
export type DraftTable = DraftType | Draft<JoinTable>;
export type DraftColumn = Draft<Column>;

/** A property of an entity, or a field of a value object in it. */
export interface Unfolded<D extends MemberDeclaration = MemberDeclaration> extends Declared<D> {
  /** For a field of a value object: what goes before its column's name, and the objects that it lies in. */
  readonly prefix?: string;
  readonly within?: readonly Embedding[];
}

let typeCount = 0;

/** Every kind of table gets the same properties in the same order, so that the engine sees one shape. */
export function draftTable<Kind extends TableType['kind']>(
  kind: Kind,
  name: string,
  table: QualifiedName,
  rest: Partial<Draft<TableType & { kind: Kind }>>,
): Draft<TableType & { kind: Kind }> {
  const blank: Draft<TableBase> & Record<keyof EntityType, unknown> = {
    kind,
    id: typeCount++,
    name,
    class: undefined,
    table,
    view: undefined,
    construct: false,
    showsValues: false,
    cache: undefined,
    comment: undefined,
    renamedFrom: undefined,
    columns: [],
    eagerColumns: [],
    cells: [],
    key: [],
    keyMembers: [],
    version: undefined,
    tenant: undefined,
    deletedAt: undefined,
    discriminator: undefined,
    fullVariant: undefined,
    variants: [],
    embeddings: new Map(),
    filters: [],
    hasValidators: false,
    members: new Map(),
    computed: new Map(),
    eagerComputed: [],
    stored: [],
    fields: [],
    toOnes: [],
    otherKeyToOnes: [],
    collections: [],
    eagerRelations: [],
    linkOf: [],
    referencedBy: [],
    cascades: {
      deletedWith: new Set(),
      reached: [],
      written: [],
      onRemove: [],
      onSoftDelete: [],
      onUpdate: [],
    },
    uniques: [],
    indexes: [],
    uniqueIndexes: [],
    opaqueKeys: [],
    checks: [],
    exclusions: [],
  };
  return { ...blank, ...rest } as Draft<TableType & { kind: Kind }>;
}

export function draftColumn(base: Pick<Column, 'name' | 'type' | 'codec' | 'nullable'>): DraftColumn {
  return {
    name: base.name,
    type: base.type,
    codec: base.codec,
    nullable: base.nullable,
    index: -1,
    sparse: false,
    immutable: false,
    inKey: false,
    identity: false,
    collation: undefined,
    comment: undefined,
    renamedFrom: undefined,
    backfill: undefined,
    default: undefined,
    computed: undefined,
    derivation: undefined,
    filledWhenOmitted: false,
    readBack: 'never',
    equality: { fold: undefined, differsFromParent: false },
    members: [],
  };
}

export function draftField(property: string, column: DraftColumn, rest: Partial<Field> = {}): Field {
  const field: Field = {
    kind: 'field',
    property,
    column,
    lazy: false,
    initial: undefined,
    onCreate: undefined,
    onUpdate: undefined,
    role: undefined,
    hidden: false,
    isDatabaseFilled: false,
    options: {},
    check: undefined,
    schema: undefined,
    within: [],
    ...rest,
  };
  column.members.push(field);
  return field;
}
