import type { JsonNull } from '../mapping/codecs/json.js';
import type {
  Eager,
  IsHidden,
  NotLoaded,
  OneOfSeveral,
  PropertyOf,
  Related,
  Scalar,
} from '../mapping/markers.js';
import type { HeadOf, RestOf } from '../mapping/paths.js';
import type { CreateData, EntityData, ReadData } from '../repository/types.js';

type Shown<T> = { [K in PropertyOf<T>]: IsHidden<Eager<T[K]>> extends true ? never : K }[PropertyOf<T>];

/** A value in its JSON form. */
export type JsonForm<V> = unknown extends V
  ? V
  : V extends Date | bigint | Uint8Array
    ? string
    : V extends JsonNull
      ? null
      : V extends NotLoaded
        ? Pick<V, Extract<keyof V, 'id'>>
        : V extends string | number | boolean | null | undefined
          ? V
          : V extends readonly (infer Item)[]
            ? JsonForm<Item>[]
            : Serialized<V>;

/** Whether a property leads to one of several entities. JSON may be a union too, but is neither lazy nor likely to have an `id`. */
type HasTargets<V> = [OneOfSeveral<Exclude<Eager<V>, Scalar | readonly unknown[]>>] extends [never]
  ? false
  : [Extract<V, NotLoaded | { id: unknown }>] extends [never]
    ? false
    : true;

/** The tag is optional, since no type tells a polymorphic relation from one to several variants. */
type Tagged<Plain> = Plain extends object ? Plain & { $type?: string } : Plain;

/** `Plain`, which is a form of the property type `V`, with the `$type` that a polymorphic relation has. */
type WithType<V, Plain> = HasTargets<V> extends true ? Tagged<Plain> : Plain;

type MayBeAbsent<T> = {
  [K in Shown<T>]: [Extract<T[K], NotLoaded>] extends [never]
    ? never
    : NonNullable<Eager<T[K]>> extends Scalar | readonly unknown[]
      ? K
      : never;
}[Shown<T>];

/** An entity as `serialize` gives it. */
export type Serialized<T> = { [K in Exclude<Shown<T>, MayBeAbsent<T>>]: WithType<T[K], JsonForm<T[K]>> } & {
  [K in MayBeAbsent<T>]?: JsonForm<Eager<T[K]>>;
};

type Narrowed<V, F extends string, O extends string> = V extends null | undefined
  ? V
  : V extends readonly (infer Item)[]
    ? SerializedPart<Item, F, O>[]
    : SerializedPart<V, F, O>;

/** The same, with only the paths `F` if there are any, and without the paths `O`. */
export type SerializedPart<T, F extends string, O extends string> = [F | O] extends [never]
  ? Serialized<T>
  : {
      [
        K in keyof Serialized<T> & keyof T & string as K extends O
          ? never
          : [F] extends [never]
            ? K
            : K extends HeadOf<F>
              ? K
              : never
      ]: [RestOf<F | O, K>] extends [never]
        ? Serialized<T>[K]
        : WithType<T[K], Narrowed<Eager<T[K]>, K extends F ? never : RestOf<F, K>, RestOf<O, K>>>;
    };

/** Without an `id`, no type tells which properties are the key. */
type BareKey<T> = T extends { id: infer Id } ? JsonForm<Id> : string | number | Record<string, unknown>;

type AsKeys<V> = V extends null | undefined
  ? V
  : V extends readonly (infer Item)[]
    ? BareKey<Item>[]
    : BareKey<V>;

/** A polymorphic relation has no bare key. */
type KeyAlone<V> = V extends null | undefined
  ? V
  : V extends { id: infer Id }
    ? { id: JsonForm<Id> }
    : Record<string, unknown>;

type KeysWithin<Plain, T, K extends string> = Plain extends null | undefined
  ? Plain
  : Plain extends readonly (infer Item)[]
    ? WithKeys<Item, T, K>[]
    : WithKeys<Plain, T, K>;

/** `Plain`, the serialized form of `T`, with bare keys at the paths `K`. What is named is loaded, so it is there. */
type WithKeys<Plain, T, K extends string> = Omit<Plain, HeadOf<K>> & {
  [P in HeadOf<K> & keyof Plain & keyof T]: P extends K
    ? HasTargets<T[P]> extends true
      ? Tagged<KeyAlone<Eager<T[P]>>>
      : AsKeys<Eager<T[P]>>
    : KeysWithin<Whole<Exclude<Plain[P], undefined>>, Related<T[P]>, RestOf<K, P>>;
};

/** Leaves out the form that a reference has. */
type Whole<Plain> = Plain extends null ? Plain : [keyof Plain] extends ['id' | '$type'] ? never : Plain;

/** The same, with the getters `G`, which a type cannot tell from columns, and with bare keys at the paths `K`. */
export type SerializedWith<T, F extends string, O extends string, G extends string, K extends string> = [
  G | K,
] extends [never]
  ? SerializedPart<T, F, O>
  : WithKeys<SerializedPart<T, [F] extends [never] ? never : F | G | K, O>, T, K>;

export type Mode = 'create' | 'update' | 'read';

/** The properties of the mixins and `@Version`, by their usual names. */
type Kept = 'version' | 'tenantId' | 'createdAt' | 'updatedAt' | 'createdById' | 'updatedById' | 'deletedAt';
type Unshown<T> = Exclude<PropertyOf<T>, Shown<T>>;

export type DataFor<T, M extends Mode> = M extends 'read'
  ? Omit<ReadData<T>, Unshown<T>>
  : M extends 'create'
    ? Omit<CreateData<T>, Kept | Unshown<T>>
    : Omit<EntityData<T>, Kept | 'id' | Unshown<T>>;
