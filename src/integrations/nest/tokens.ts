import { Database } from '../../database.js';
import { describeValue, invalidOptions } from '../../errors.js';
import type { EntityClass } from '../../mapping/options.js';
import { areNamedApart, matchTwins } from '../../mapping/twins/comparison.js';
import { placeOf } from '../../mapping/twins/outline.js';
import { checkDefined } from '../../repository/subclasses.js';
import { Session } from '../../session/session.js';

const repositoryTokens = new WeakMap<EntityClass, Map<string | undefined, symbol>>();
/** By database and table: the latest class that got a token of its own. */
const owners = new Map<string, EntityClass>();

/** A twin shares the token of its first definition, so that either can provide what the other injects. */
function tokenOfTwin(entityClass: EntityClass, databaseName: string | undefined): symbol | undefined {
  const place = placeOf(entityClass);
  if (place === undefined) return undefined;
  const key = JSON.stringify([databaseName, place]);
  const owner = owners.get(key);
  if (owner && !areNamedApart(owner, entityClass) && matchTwins(owner, entityClass) === undefined)
    return repositoryTokens.get(owner)!.get(databaseName);
  owners.set(key, entityClass);
  return undefined;
}

export function checkName(caller: string, name: unknown): void {
  if (name === undefined || (typeof name === 'string' && name !== '')) return;
  throw invalidOptions(
    `${caller} takes the name of a database as text, not ${name === '' ? 'empty text' : describeValue(name)}. For the database without a name, leave the name out.`,
  );
}

/** For messages. */
export function databaseCalled(name: string | undefined): string {
  return name === undefined ? 'the database without a name' : `the database ${JSON.stringify(name)}`;
}

/**
 * The token of a named database. Without a name it is the class `Database`.
 *
 * @example
 * ```ts
 * class Reports {
 *   constructor(@Inject(databaseToken('reports')) private db: Database) {}
 * }
 * ```
 */
export function databaseToken(name?: string): string | typeof Database {
  checkName('databaseToken()', name);
  return name === undefined ? Database : `Database(${name})`;
}

/**
 * The token of a named database's session, which stands for whichever session is current. Without a name it is the
 * class `Session`.
 *
 * @example
 * ```ts
 * class Reports {
 *   constructor(@Inject(sessionToken('reports')) private session: Session) {}
 * }
 * ```
 */
export function sessionToken(name?: string): string | typeof Session {
  checkName('sessionToken()', name);
  return name === undefined ? Session : `Session(${name})`;
}

/**
 * The token under which `SluiceModule.forFeature` provides an entity's repository, for factories and tests.
 *
 * @example
 * ```ts
 * const moduleRef = await Test.createTestingModule({ imports: [BooksModule] })
 *   .overrideProvider(repositoryToken(Book))
 *   .useValue({ count: async () => 3 })
 *   .compile();
 * ```
 */
export function repositoryToken(entityClass: EntityClass, databaseName?: string): symbol {
  checkDefined('repositoryToken() or @InjectRepository()', entityClass);
  checkName('repositoryToken() or @InjectRepository()', databaseName);
  let tokens = repositoryTokens.get(entityClass);
  if (!tokens) repositoryTokens.set(entityClass, (tokens = new Map()));
  let token = tokens.get(databaseName) ?? tokenOfTwin(entityClass, databaseName);
  if (!token) {
    // The description is what Nest shows when nothing provides the token.
    const feature = `[${entityClass.name}]${databaseName === undefined ? '' : `, '${databaseName}'`}`;
    token = Symbol(`Repository<${entityClass.name}>: import SluiceModule.forFeature(${feature})`);
  }
  tokens.set(databaseName, token);
  return token;
}
