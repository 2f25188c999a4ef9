import { isRootPrototype } from '../util/built-ins.js';

// Copies of one build share all their state, which the build sees to. Copies of different versions cannot, so each notes
// what is its own in a place that all can read, and recognizes what another has made.

const OWNERS = Symbol.for('sluice-orm.owners');
const THIS_COPY = {};

/** For a class or a prototype, the copies that have claimed it. Other versions read this, so its form must not change. */
const owners = ((globalThis as { [OWNERS]?: WeakMap<object, Set<object>> })[OWNERS] ??= new WeakMap());

/** Release 0.1.0 claims nothing. Its classes are known by their names, and by a member that each has. */
const FIRST_RELEASE = new Map([
  ['OperatorNode', 'meaningOf'],
  ['Sql', 'parts'],
  ['Query', 'cursorPage'],
  ['Database', 'withSession'],
]);

/** The text of that release's mixins, such as `TenantScoped`, whose filter must not be lost. */
const FIRST_RELEASE_MIXIN =
  /^class (?:Fields \{\n {4}\}$|Mixture \{\s+constructor\(\) \{\s+for \(const part of classes\))/;

export const OTHER_COPY =
  'another copy of sluice-orm (two copies are loaded: find them with `npm ls sluice-orm`, give both the same version, and run `npm dedupe`)';

/** Notes a decorated class, or the prototype of objects that users hand back, as this copy's. */
export function claim<T extends object>(holder: T): T {
  owners.set(holder, (owners.get(holder) ?? new Set<object>()).add(THIS_COPY));
  return holder;
}

export function isClaimedByOtherCopy(holder: object): boolean {
  const copies = owners.get(holder);
  if (copies) return copies.size > 1 || !copies.has(THIS_COPY);
  return typeof holder === 'function' && FIRST_RELEASE_MIXIN.test(Function.prototype.toString.call(holder));
}

function isOfFirstRelease(prototype: object): boolean {
  const { constructor } = prototype;
  const member = typeof constructor === 'function' ? FIRST_RELEASE.get(constructor.name) : undefined;
  return member !== undefined && (member in constructor || member in prototype);
}

/** Whether a value is an operator, `sql`, query, database or the like that another copy has made. */
export function isOfOtherCopy(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  let looksReleased = false;
  let prototype = Object.getPrototypeOf(value) as object | null;
  for (
    ;
    prototype && !isRootPrototype(prototype);
    prototype = Object.getPrototypeOf(prototype) as object | null
  ) {
    if (owners.has(prototype)) return isClaimedByOtherCopy(prototype);
    looksReleased ||= isOfFirstRelease(prototype);
  }
  return looksReleased;
}

/** The same for all that is in nested arrays and objects, down to a depth. */
export function holdsOtherCopy(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (!Array.isArray(value) && !isRootPrototype(Object.getPrototypeOf(value) as object | null))
    return isOfOtherCopy(value);
  return depth > 0 && Object.values(value).some((each) => holdsOtherCopy(each, depth - 1));
}
