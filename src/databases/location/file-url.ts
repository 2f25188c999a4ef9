import { existsSync } from 'node:fs';
import { badUrl, keyOf, Parameters } from './parameters.js';
import { millisecondsOf, type PoolParameters } from './pool-parameters.js';

/** What follows `sqlite:` or `pglite:`. */
export interface FileUrl {
  /** Undefined for a database in memory. */
  readonly path: string | undefined;
  readonly pool: PoolParameters;
  readonly warnings: readonly string[];
}

const IN_MEMORY = /^(?:\/?:memory:|memory:\/\/.*)$/i;
const HAS_LOGIN = /^\/*(?![a-z]:[/\\])[^/\\:]*:.*@|[;&\s](?:password|pwd)=/is;
/** These ask for what Sluice does anyway. */
const ALREADY_MET =
  /^(?:mode=rwc|cache=private|uri=true|(?:connectionlimit|poolsize)=1|(?:foreignkeys|fk)=(?:on|true|1))$/;
const REMEDIES: Readonly<Record<string, string>> = {
  mode: 'Open the database yourself in that mode, and pass it as the client option',
  connectionlimit: 'This database has one connection, so remove it',
  poolsize: 'This database has one connection, so remove it',
};

export function parseFileUrl(text: string): FileUrl {
  const literal = text.replace(/^\/\//, '');
  const [name, ...queries] = literal.replace(/^file:(?:\/\/)?/i, '').split('?');
  // To SQLAlchemy, the third slash only ends the host.
  const path = name.replace(/^\/(?=\.\.?\/)/, '');
  const isInMemory = IN_MEMORY.test(path);
  // Whatever the URL seems to mean, data that is stored under this very name must not be left behind.
  // Deno throws if it is asked about an empty path.
  if (!/^(?:\/?:memory:)?$/.test(literal) && existsSync(literal)) {
    const isPlain = path === literal && !isInMemory;
    const warning =
      'The whole database URL is taken as a path, since that path exists. Give it a plain name.';
    return { path: literal, pool: {}, warnings: isPlain ? [] : [warning] };
  }
  if (HAS_LOGIN.test(literal))
    throw badUrl('this database takes a path, and no user or password. Remove them');

  const parameters = new Parameters(queries.join('?'));
  const wait = parameters.take('busytimeout');
  const isMemoryMode = parameters.left.some(({ key, value }) => key === 'mode' && value === 'memory');
  const unknown = parameters.left.find(({ key, value }) => {
    const text = `${key}=${keyOf(value)}`;
    return text !== 'mode=memory' && !ALREADY_MET.test(text);
  });
  if (unknown) {
    const remedy = Object.hasOwn(REMEDIES, unknown.key)
      ? REMEDIES[unknown.key]
      : 'Remove it, or open the database yourself and pass it as the client option';
    throw badUrl(`its ${unknown.label} is not supported. ${remedy}`);
  }
  return {
    path: isInMemory || isMemoryMode || path === '' ? undefined : path,
    pool: { poolWaitTimeout: wait && (wait.value === '0' ? 1 : millisecondsOf(wait, 'milliseconds')) },
    warnings: parameters.warnings,
  };
}
