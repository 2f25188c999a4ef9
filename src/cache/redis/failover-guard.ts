import type { Redis } from 'ioredis';
import { performance, setTimeout } from '../../util/timers.js';
import { KEY_PREFIX, tokenKey } from '../keys.js';
import { ALL_TABLES } from '../tables.js';
import { RECONNECT_AFTER } from './clients.js';
import { deleteKeys, getKeys } from './commands.js';
import type { RedisConnection } from './connection.js';

/** The primaries as they were found at one time. */
interface Survey {
  readonly sockets: ReadonlySet<unknown>;
  /** Their replication ids. There are none where Redis keeps `INFO` from this user. */
  readonly ids: string | undefined;
  readonly time: number;
}

/** Behind a proxy, a connection can outlive its server. */
const SURVEY_LIFETIME = 1000;
const READ_TRIES = 3;

/** Its failures read like Redis's own, since they call for the same repairs. */
async function inspect(
  primary: Redis,
  { isInCluster }: RedisConnection,
): Promise<{ socket: unknown; id: string | undefined }> {
  const info = await primary.info().catch((error: Error) => {
    if (/^(NOPERM|ERR) /.test(error.message)) return '';
    throw error;
  });
  if (/^role:slave/m.test(info)) throw new Error('READONLY The server is a replica.');
  if (!isInCluster && /^cluster_enabled:1/m.test(info)) throw new Error('MOVED The server is in a cluster.');
  return { socket: primary.stream, id: /^master_replid:(\w+)/m.exec(info)?.[1] };
}

/**
 * A promoted replica, or a server that starts from a snapshot, may hold tokens that writes had deleted. Either has a new
 * replication id. So the cache records the ids that it was filled under, and is evicted before it is read under others.
 */
export class FailoverGuard {
  readonly #connection: RedisConnection;
  readonly #idsKey: string;
  readonly #allTablesKey: string;
  #latest: Survey | undefined;
  #trusted: Survey | undefined;
  #owesEviction = false;
  #checking: Promise<Survey> | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(connection: RedisConnection, prefix: string) {
    this.#connection = connection;
    this.#idsKey = `${prefix}${KEY_PREFIX}primaries`;
    this.#allTablesKey = `${prefix}${tokenKey(ALL_TABLES)}`;
    // Not left to the next read: what this process told the old primary last may never have reached the new one.
    connection.onChange = () => {
      if (!this.#trusted || !this.#isCurrent(this.#trusted)) this.checkInBackground();
    };
  }

  /** Gives what `read` got from primaries that have been checked. */
  async trustedRead<T>(read: () => Promise<T>): Promise<T> {
    for (let tries = 0; tries < READ_TRIES; tries++) {
      const survey = this.#freshSurvey() ?? (await this.check());
      const result = await read();
      if (this.#isCurrent(survey)) return result;
    }
    throw new Error('the primaries keep changing');
  }

  check(): Promise<Survey> {
    return (this.#checking ??= this.#checkOnce()
      .catch(async (failure: Error) => {
        await this.#connection.repair(failure);
        return this.#checkOnce();
      })
      .finally(() => (this.#checking = undefined)));
  }

  /** Checks if that is due, and goes on trying until it succeeds. */
  checkInBackground(): void {
    if (this.#retry || this.#connection.isClosed || this.#freshSurvey()) return;
    this.check().catch(() => {
      this.#retry ??= setTimeout(() => {
        this.#retry = undefined;
        this.checkInBackground();
      }, RECONNECT_AFTER).unref();
    });
  }

  #freshSurvey(): Survey | undefined {
    const survey = this.#trusted;
    const isFresh = survey && performance.now() - survey.time < SURVEY_LIFETIME && this.#isCurrent(survey);
    return isFresh ? survey : undefined;
  }

  #isCurrent({ sockets }: Survey): boolean {
    const { primaries } = this.#connection;
    return primaries.length === sockets.size && primaries.every(({ stream }) => sockets.has(stream));
  }

  async #survey(): Promise<Survey> {
    const time = performance.now();
    const primaries = await this.#connection.allPrimaries();
    const found = await Promise.all(primaries.map((primary) => inspect(primary, this.#connection)));
    const ids = found.flatMap(({ id }) => id ?? []).sort();
    return {
      sockets: new Set(found.map(({ socket }) => socket)),
      ids: ids.length === found.length ? ids.join() : undefined,
      time,
    };
  }

  /** Without ids, any new connection may lead to another server. */
  #showsFailover(survey: Survey): boolean {
    const before = this.#latest;
    if (!before) return false;
    if (survey.ids !== undefined) return survey.ids !== before.ids;
    return [...survey.sockets].some((socket) => !before.sockets.has(socket));
  }

  async #checkOnce(): Promise<Survey> {
    // Even without INFO, a node of a cluster gives itself away when it is asked for two keys.
    const [recorded] = await getKeys(this.#connection, [this.#idsKey, this.#allTablesKey]);
    const survey = await this.#survey();
    const isUnrecorded = survey.ids !== undefined && survey.ids !== recorded;
    if (this.#showsFailover(survey) || (isUnrecorded && recorded !== undefined)) this.#owesEviction = true;
    this.#latest = survey;
    if (this.#owesEviction) {
      this.#trusted = undefined;
      await deleteKeys(this.#connection, [this.#allTablesKey]);
      this.#owesEviction = false;
    }
    if (isUnrecorded) await this.#connection.client.set(this.#idsKey, survey.ids);
    return (this.#trusted = survey);
  }
}
