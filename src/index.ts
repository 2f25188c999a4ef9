export { connect, type ConnectOptions } from './connect.js';
export { Database } from './database.js';
export type { Health } from './session/health.js';
export type { Cache } from './session/cache.js';
export type { CacheStatistics } from './cache/result-cache.js';
export type { SharedCache } from './cache/store.js';
export type { SessionStatistics } from './session/routing/gateway.js';
export type { PoolState } from './sql/driver.js';
export type { LogEvent } from './util/log.js';

export {
  Check,
  Column,
  Embedded,
  Entity,
  Exclusion,
  Index,
  PrimaryKey,
  Unique,
  Variant,
  Version,
  View,
} from './mapping/decorators.js';
export { ManyToMany, ManyToOne, OneToMany, OneToOne } from './mapping/relation-decorators.js';
export { defineEntity } from './mapping/define-entity.js';
export type { ValueRange } from './mapping/codecs/range.js';
export type { ColumnOptions, ColumnType, CustomType, EntityClass } from './mapping/options.js';
export { Computed } from './criteria/computed-property.js';
export { GlobalFilter, Immutable, On, Rule } from './mapping/traits.js';
export { Audited, IntId, mixin, SoftDeletes, TenantScoped, Timestamps, UuidId } from './mapping/mixins.js';
export type { NamingStrategy } from './mapping/naming-strategy.js';
export type { TableSpec } from './schema/tables/description.js';
export type { SessionContext } from './mapping/context.js';
export type { HookEvent, Subscriber } from './session/subscribers.js';
export { changedSince, lastChanged, newest, oldest } from './criteria/timestamps.js';
export { serialize } from './serialization/serialize.js';
export { deserialize, type EntitySchema, schemaFor } from './serialization/schema-for.js';
export {
  describeEntity,
  type EntityDescription,
  type PropertyDescription,
} from './serialization/describe.js';
export type { Serialized } from './serialization/types.js';
export type { KeyOf } from './mapping/key-types.js';
export type { Generated, Hidden, Lazy } from './mapping/markers.js';
export type { Json, Key, Linked, Summable } from './mapping/strict-markers.js';
export { type JsonNull, jsonNull } from './mapping/codecs/json.js';

export { type Changes, Session } from './session/session.js';
export type { FlushResult, PlannedStatement } from './session/flusher/run.js';
export type { SessionOptions, TransactionOptions } from './session/options.js';
export type { Schema } from './schema/schema.js';
export type { SchemaChange } from './schema/changes.js';
export type { BaselineOptions } from './schema/baseline/baseline.js';
export type { MigrationStatus } from './schema/migration-status.js';
export type { Migrations } from './schema/migrations.js';

export { Repository } from './repository/repository.js';
export type { Insert } from './repository/write/insert.js';
export type { CursorPage, Page } from './repository/read/pages.js';
export type { Rows } from './repository/rows.js';
export type { Table } from './repository/table.js';
export type { Query } from './repository/query.js';
export type { CreateData, EntityData, SqlText, UpsertOptions } from './repository/types.js';
export type { AssignOptions, CreateOptions } from './repository/write/data-types.js';
export type { Loaded } from './repository/result-types.js';
export type { Upsert, UpsertOutcome } from './tracking/upsert.js';

export {
  and,
  between,
  every,
  everything,
  gt,
  gte,
  has,
  lt,
  lte,
  ne,
  none,
  noneOf,
  not,
  oneOf,
  or,
  some,
} from './criteria/operators.js';
export { contains, endsWith, equalsIgnoreCase, ilike, like, startsWith } from './criteria/text-operators.js';
export {
  containedIn,
  containsAll,
  containsAny,
  jsonAt,
  jsonContains,
  jsonHasKey,
  matches,
  nearestTo,
  withinDistance,
} from './criteria/content-operators.js';
export { rangeContainedIn, rangeContains, rangeOverlaps } from './criteria/range-operators.js';
export { ancestorOf, descendantOf, exists } from './criteria/row-operators.js';
export { parseCriteria, parseOrderBy } from './criteria/parse.js';
export type { Criteria, Filter, OrderBy } from './criteria/types.js';
export type { ComputedRow } from './criteria/computed/types.js';
export { type Sql, sql, type TypedSql } from './sql/fragment.js';

export {
  AbortError,
  CheckViolationError,
  CommitUnknownError,
  ConnectionError,
  CriteriaError,
  type ErrorCode,
  FlushOrderError,
  ForeignKeyViolationError,
  MappingError,
  MigrationError,
  NotFoundError,
  NotLoadedError,
  NotNullViolationError,
  QueryError,
  SessionError,
  SluiceError,
  StaleEntityError,
  TimeoutError,
  TransactionConflictError,
  UniqueViolationError,
  UnsupportedError,
  ValidationError,
  type ValidationProblem,
} from './errors.js';

// Seldom written by hand, but the compiler has to name them in the declarations of users' code.
export type {
  Combination,
  JsonFilter,
  Nearest,
  Operator,
  Subquery,
  TextSearch,
  ToManyFilter,
  ToOneFilter,
} from './criteria/types.js';
export type { EntityDecorator } from './mapping/decorators.js';
export type { FieldDecorator, StrictFieldDecorator } from './mapping/field-decorator.js';
export type {
  GeneratedMark,
  HiddenMark,
  IsLoaded,
  NotLoaded,
  Reference,
  UnloadedList,
} from './mapping/markers.js';
export type { ComputedMark, JsonMark, KeyMark, LinkedMark, SummableMark } from './mapping/strict-markers.js';
export type { Aggregated, Created, Group, Selected } from './repository/result-types.js';
