import { createId } from '@paralleldrive/cuid2';
import { v4, v7 } from 'uuid';

/** Only `connect` hands these to a model, so that a bundle for a browser does without their packages. */
export const KEY_GENERATORS: Readonly<Record<string, () => string>> = {
  uuid: () => v4(),
  uuid7: () => v7(),
  cuid2: () => createId(),
};
