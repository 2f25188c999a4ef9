import { ValidationError } from '../errors.js';
import type { ToOne } from '../mapping/model.js';
import { propertiesOf } from '../mapping/model-facts.js';

/** Storing the NULL would drop the relation without a word. */
export function nullTargetError({ owner, property, target, referredKey }: ToOne): ValidationError {
  const referred = propertiesOf(referredKey).join(' or ');
  const message = `cannot refer to a ${target.name} whose ${referred} is null; give that a value first`;
  return new ValidationError([{ entity: owner.name, path: property, message }]);
}
