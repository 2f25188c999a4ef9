import { type HookName, lineage } from '../../mapping/declarations.js';
import type { EntityType, EntityVariant } from '../../mapping/model.js';
import type { Model } from '../../mapping/model-class.js';
import type { EntityClass } from '../../mapping/options.js';
import { isSameClass } from '../../mapping/twins/definitions.js';
import type { SessionOptions } from '../options.js';

/** A `HookEvent`, without the types that only users need. */
export interface HookCall {
  readonly entity: object;
  readonly operation: 'insert' | 'update' | 'delete' | 'load';
  readonly changes: object;
  readonly soft: boolean;
  readonly session: object;
}

type Listener = (call: HookCall) => unknown;

/** A `Subscriber`, likewise. */
export type AnySubscriber = { readonly entities?: readonly EntityClass[] } & {
  [Name in HookName]?: Listener;
};

/** Where listeners are found. */
interface Sources {
  readonly model: Model;
  readonly subscribers: ReadonlySet<AnySubscriber>;
}

export const BEFORE = { insert: 'beforeInsert', update: 'beforeUpdate', delete: 'beforeDelete' } as const;
export const AFTER = { insert: 'afterInsert', update: 'afterUpdate', delete: 'afterDelete' } as const;

function isAmong(entityClass: EntityClass, classes: readonly EntityClass[]): boolean {
  return lineage(entityClass).some((base) => classes.some((each) => isSameClass(base, each)));
}

/** Who listens to one session. */
export class Listeners {
  readonly #sources: Sources;
  readonly #settings: Pick<SessionOptions, 'withoutHooks'>;

  constructor(sources: Sources, settings: Pick<SessionOptions, 'withoutHooks'>) {
    this.#sources = sources;
    this.#settings = settings;
  }

  get #suppressed(): SessionOptions['withoutHooks'] {
    return this.#settings.withoutHooks;
  }

  /** All that a flush without hooks ever asks. */
  get areSilent(): boolean {
    return (
      this.#suppressed === true || (!this.#sources.model.hasHooks && this.#sources.subscribers.size === 0)
    );
  }

  /** The entity's own hooks first, then the subscribers in the order they were added. */
  of(variant: EntityVariant, name: HookName): Listener[] {
    if (this.#suppressed === true) return [];
    const found = variant.hooks
      .filter((hook) => hook.name === name)
      .map(
        ({ method }): Listener =>
          (call) =>
            (call.entity as Record<PropertyKey, Listener>)[method](call),
      );
    for (const subscriber of this.#sources.subscribers) {
      if (!subscriber[name] || (this.#suppressed && this.#suppressed.includes(subscriber))) continue;
      if (subscriber.entities && !isAmong(variant.class, subscriber.entities)) continue;
      found.push((call) => subscriber[name]!(call));
    }
    return found;
  }

  /** Whether any variant of a type has one of these hooks. */
  hear(type: EntityType, ...names: HookName[]): boolean {
    return (
      !this.areSilent &&
      [type.fullVariant, ...type.variants].some((variant) =>
        names.some((name) => this.of(variant, name).length > 0),
      )
    );
  }
}
