import { checkOptionNames, invalidOptions, quote, suggest, ValidationError } from '../errors.js';
import { printedAs, printedMessage } from '../errors/redaction.js';
import { typeOfClass } from '../mapping/build/standalone.js';
import { isPlainObject } from '../mapping/codecs/json.js';
import type { EntityType } from '../mapping/model.js';
import { variantOfClass } from '../mapping/model-facts.js';
import type { EntityClass } from '../mapping/options.js';
import type { SchemaIssue, SchemaResult, StandardSchema } from '../mapping/standard-schema.js';
import type { CreateData } from '../repository/types.js';
import type { JsonSchema } from './json-values.js';
import { slotsOf } from './shapes.js';
import { describedBy, objectSchema, Reading, readObject } from './slots.js';
import type { DataFor, Mode } from './types.js';

export interface JsonSchemaOptions {
  /** The default is `draft-2020-12`. */
  readonly target?: 'draft-2020-12' | 'draft-07' | 'openapi-3.0' | (string & {});
}

/** A Standard Schema, with its JSON Schema. */
export interface EntitySchema<Output> extends StandardSchema<unknown, Output> {
  readonly '~standard': StandardSchema<unknown, Output>['~standard'] & {
    readonly jsonSchema: Record<'input' | 'output', (options: JsonSchemaOptions) => JsonSchema>;
  };
  /**
   * Gives the entity's values, or throws a `ValidationError`.
   *
   * @example
   * ```ts
   * tags.create(await schemaFor(Tag, 'create').parse(request.body));
   * ```
   */
  parse(input: unknown): Promise<Output>;
  /**
   * The same shape as a JSON Schema, for a framework or an OpenAPI document.
   *
   * @example
   * ```ts
   * const schema = schemaFor(Tag, 'read').jsonSchema({ target: 'openapi-3.0' });
   * ```
   */
  jsonSchema(options?: JsonSchemaOptions): JsonSchema;
}

/** OpenAPI 3.0 has no list of types. */
function withNullable(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(withNullable);
  if (!isPlainObject(schema)) return schema;
  const copy = Object.fromEntries(Object.entries(schema).map(([key, value]) => [key, withNullable(value)]));
  return Array.isArray(copy.type) ? { ...copy, type: copy.type[0] as unknown, nullable: true } : copy;
}

function validationError({ name }: EntityType, issues: readonly SchemaIssue[]): ValidationError {
  return new ValidationError(
    issues.map((issue) => {
      const path = (issue.path as string[] | undefined)?.join('.') || '*';
      return printedAs({ entity: name, path, message: issue.message }, printedMessage(issue));
    }),
  );
}

/**
 * The shape of an entity in an API. `create` and `update` take only what a request may set, and relations by
 * key.
 *
 * @example
 * ```ts
 * const NewUser = schemaFor(User, 'create', { pick: ['name', 'age'] });
 * const { name, age } = await NewUser.parse(request.body);
 * ```
 */
export function schemaFor<
  T extends object,
  M extends Mode,
  const P extends keyof DataFor<T, M> = keyof DataFor<T, M>,
  const O extends keyof DataFor<T, M> = never,
>(
  entityClass: EntityClass<T>,
  mode: M,
  options: {
    pick?: readonly P[];
    omit?: readonly O[];
    /** `'strip'` leaves out the properties that the shape lacks, at every depth. The default is `'refuse'`. */
    unknownKeys?: 'refuse' | 'strip';
  } = {},
): EntitySchema<Omit<Pick<DataFor<T, M>, NoInfer<P>>, NoInfer<O>>> {
  if (!['create', 'update', 'read'].includes(mode))
    throw invalidOptions("schemaFor() needs 'create', 'update' or 'read'.");
  checkOptionNames('schemaFor()', options, ['pick', 'omit', 'unknownKeys']);
  const { unknownKeys = 'refuse' } = options;
  if (!['refuse', 'strip'].includes(unknownKeys))
    throw invalidOptions("The unknownKeys of schemaFor() must be 'refuse' or 'strip'.");
  const strips = unknownKeys === 'strip';
  const type = typeOfClass(entityClass);
  const all = slotsOf(type, variantOfClass(type, entityClass), mode);
  const names = all.map(({ name }) => name);
  const { pick = names, omit = [] } = options as Record<string, readonly string[] | undefined>;
  const stray =
    pick.find((name) => !names.includes(name)) ??
    omit.find((name) => ![type.members, type.embeddings, type.computed].some((names) => names.has(name)));
  if (stray !== undefined)
    throw invalidOptions(
      `The ${mode} schema of ${type.name} has no ${quote(stray)}. ${suggest(stray, names)}`,
    );
  const slots = all.filter(({ name }) => pick.includes(name) && !omit.includes(name));

  const validate = (input: unknown): SchemaResult<never> | Promise<SchemaResult<never>> => {
    const reading = new Reading({ strips });
    const value = readObject(slots, input, [], reading) as never;
    const result = (): SchemaResult<never> =>
      reading.issues.length > 0 ? { issues: reading.issues } : { value };
    return reading.pending.length > 0 ? Promise.all(reading.pending).then(result) : result();
  };
  const written = (isOpen: boolean, { target = 'draft-2020-12' }: JsonSchemaOptions = {}): JsonSchema => {
    const schema = describedBy(type.comment, objectSchema(slots, isOpen));
    if (target === 'openapi-3.0') return withNullable(schema) as JsonSchema;
    if (target === 'draft-2020-12' || target === 'draft-07') return schema;
    throw invalidOptions("The target of a JSON Schema must be 'draft-2020-12', 'draft-07' or 'openapi-3.0'.");
  };
  const jsonSchema = (given?: JsonSchemaOptions): JsonSchema => written(strips, given);
  return {
    '~standard': {
      version: 1,
      vendor: 'sluice',
      validate,
      jsonSchema: { input: jsonSchema, output: (given) => written(false, given) },
    },
    jsonSchema,
    async parse(input) {
      const result = await validate(input);
      if (result.issues) throw validationError(type, result.issues);
      return result.value;
    },
  };
}

/**
 * The way back from `serialize`: data for `create` or `assign`. It lets every property through, so it is not
 * for requests.
 *
 * @example
 * ```ts
 * const saved = JSON.stringify(serialize(trip));
 * trips.assign(trip, deserialize(Trip, JSON.parse(saved)));
 * ```
 */
export function deserialize<T extends object>(entityClass: EntityClass<T>, plain: unknown): CreateData<T> {
  const type = typeOfClass(entityClass);
  const reading = new Reading();
  const data = readObject(slotsOf(type, type.fullVariant, 'stored'), plain, [], reading);
  if (reading.issues.length > 0) throw validationError(type, reading.issues);
  return data as CreateData<T>;
}
