import type { DriverOptions } from '../../sql/driver.js';
import type { LocationOptions } from './options.js';
import { badUrl, booleanOf, type Parameter, type Parameters } from './parameters.js';

/** What a URL says of the things that `connect` has options for. */
export type PoolParameters = {
  -readonly [
    Name in 'poolSize' | 'poolWaitTimeout' | 'connectTimeout' | 'idleTimeout' | 'maxLifetime' | 'prepare'
  ]?: DriverOptions[Name] | undefined;
};

/** Stands for no limit: 24 days, nearly the longest that a timer can wait. */
export const NO_LIMIT = 24 * 24 * 3_600_000;
const SIZE_KEYS = [
  'connectionlimit',
  'poolsize',
  'max',
  'pool',
  'poolmax',
  'maxpoolsize',
  'maximumpoolsize',
  'poolmaxconns',
];
const DURATION_KEYS = {
  poolWaitTimeout: ['pooltimeout', 'queuetimeout'],
  connectTimeout: ['connecttimeout'],
  idleTimeout: ['idletimeout', 'maxidleconnectionlifetime'],
  maxLifetime: ['maxlifetime', 'maxconnectionlifetime', 'poolrecycle'],
} as const;

function numberOf({ value }: Parameter): number {
  return /^\d+(?:\.\d+)?$/.test(value) ? Number(value) : NaN;
}

export function millisecondsOf(parameter: Parameter, unit: 'seconds' | 'milliseconds'): number {
  const number = ['false', 'disable'].includes(parameter.value) ? 0 : numberOf(parameter);
  if (Number.isNaN(number)) throw badUrl(`its ${parameter.label} must be a number of ${unit}`);
  const milliseconds = Math.ceil(unit === 'seconds' ? number * 1000 : number);
  return Math.min(milliseconds || NO_LIMIT, NO_LIMIT);
}

function readPrepare(parameters: Parameters): boolean | undefined {
  const prepare = parameters.take('prepare', 'preparedstatements');
  const pooler = parameters.take('pgbouncer');
  const cache = parameters.take('statementcachesize', 'preparethreshold');
  if (cache && cache.value !== '0') parameters.ignore(cache, 'only 0 does, which is prepare: false');
  if ((pooler && booleanOf(pooler)) || cache?.value === '0') return false;
  return prepare && booleanOf(prepare);
}

export function readPoolParameters(
  kind: NonNullable<LocationOptions['dialect']>,
  parameters: Parameters,
): PoolParameters {
  const pool: PoolParameters = kind === 'postgres' ? { prepare: readPrepare(parameters) } : {};
  const size = parameters.take(...SIZE_KEYS);
  if (size?.value === '0') {
    parameters.ignore(size, 'a pool always has a limit, which is pool.max');
  } else if (size) {
    pool.poolSize = numberOf(size);
    if (!Number.isSafeInteger(pool.poolSize) || pool.poolSize < 1)
      throw badUrl(`its ${size.label} must be a whole number of connections`);
  }
  for (const option of Object.keys(DURATION_KEYS) as (keyof typeof DURATION_KEYS)[]) {
    const parameter = parameters.take(...DURATION_KEYS[option]);
    if (!parameter?.value) continue;
    // Names in camel case come from libraries that count in milliseconds, but for this one of PostgreSQL's JDBC driver.
    const isFromJdbc = kind === 'postgres' && option === 'connectTimeout';
    const isMilliseconds = !/[-_]/.test(parameter.name) && !isFromJdbc;
    pool[option] = millisecondsOf(parameter, isMilliseconds ? 'milliseconds' : 'seconds');
  }
  return pool;
}
