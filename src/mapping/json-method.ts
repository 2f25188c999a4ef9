// Tells the `toJSON` that strict mode gives to classes from one that a class has of its own.

const GIVEN = Symbol.for('sluice-orm.toJSON');

export function markAsGiven<F extends object>(method: F): F {
  return Object.assign(method, { [GIVEN]: true });
}

export function isGiven(method: object): boolean {
  return GIVEN in method;
}

export function hasOwnToJson(value: object): value is { toJSON(): unknown } {
  const { toJSON } = value as { toJSON?: unknown };
  return typeof toJSON === 'function' && !isGiven(toJSON);
}
