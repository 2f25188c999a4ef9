import type { Field } from '../mapping/model.js';
import type { EntityState } from '../tracking/state.js';

/** Of each entity that was serialized, which fields were asked for. */
export type Sightings = WeakMap<EntityState, (field: Field) => boolean>;

/** By identity map. Only a request that flushes after its body is made needs to know what the body shows. */
export const sightingsIn = new WeakMap<object, Sightings>();
