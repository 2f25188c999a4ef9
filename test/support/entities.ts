import { Entity } from 'sluice-orm';

/** An entity class from decorators, for tests that need many versions of one. */
export function entity(
  table: string,
  fields: Record<string, any>,
  options: object = {},
  ...decorators: any[]
): any {
  const made = { [table]: class {} }[table];
  for (const [property, decorate] of Object.entries(fields)) decorate(made.prototype, property);
  for (const decorate of [Entity(table, options), ...decorators]) decorate(made);
  return made;
}
