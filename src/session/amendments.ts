import { invalidOptions, SessionError } from '../errors.js';
import type { SessionContext } from '../mapping/context.js';
import type { FilterDeclaration } from '../mapping/declarations.js';
import type { Model } from '../mapping/model-class.js';
import { storedKey } from '../mapping/tenants.js';
import { deepEqual } from '../util/deep-equal.js';
import {
  checkSessionOptions,
  type SessionOptions,
  type SessionSettings,
  settingsFrom,
  within,
} from './options.js';
import type { UnitOfWork } from './unit-of-work.js';

const OWN_SESSION = 'Before then, read in a session of its own, with db.withSession(work, options).';

/** A session that has one tenant was given another. */
export class SecondTenant extends SessionError {}

/** A request may spell a tenant as text, and a UUID in either case. */
function isSameTenant({ types }: Model, a: unknown, b: unknown): boolean {
  const column = types.find(({ tenant }) => tenant)?.tenant!.column;
  return (
    String(a) === String(b) ||
    (column !== undefined && storedKey('tenant', column, a) === storedKey('tenant', column, b))
  );
}

/** Whether a filter asks for anything that is about to change. */
function isAffected(
  { name, criteria }: FilterDeclaration,
  before: SessionContext,
  after: SessionContext,
): boolean {
  const value = before.filters[name];
  if (!deepEqual(value, after.filters[name])) return true;
  if (value === false) return false;
  let asksForChange = false;
  const watched = new Proxy(before, {
    get(_, key: keyof SessionContext) {
      asksForChange ||= !deepEqual(before[key], after[key]);
      return before[key];
    },
  });
  try {
    criteria(watched, value as never);
  } catch {
    // What threw has let no row through.
    return false;
  }
  return asksForChange;
}

/**
 * Lets an open session take further options, for a framework that learns the user midway through a request. What the
 * session holds stays in it, so any change is refused that would make it hold what the new options hide.
 */
export class Amendments {
  readonly #work: UnitOfWork;
  readonly #filtersMet = new Set<FilterDeclaration>();

  constructor(work: UnitOfWork) {
    this.#work = work;
    Object.assign(work.settings, { filtersMet: this.#filtersMet });
  }

  /** An option that is left out stays as it is. */
  add(options: SessionOptions): void {
    checkSessionOptions(options);
    const { settings, tracker, gateway, root } = this.#work;
    const next = this.#merged(options);
    const isChanged = Object.entries(next).some(
      ([name, value]) => !deepEqual(value, settings[name as 'actor']),
    );
    if (isChanged && tracker.checkpoints.length > 0)
      throw new SessionError(
        'TRANSACTION_OPTIONS',
        "The request's session cannot take its options while a transaction is open. Begin the transaction later, as in an interceptor.",
      );
    const filter = [...this.#filtersMet].find((each) => isAffected(each, settings, next));
    if (filter && tracker.map.all().length > 0)
      throw new SessionError(
        'WRONG_SESSION',
        `The request's session read through the global filter '${filter.name}' before it had the options that the filter depends on, so it may hold rows that the filter now hides. ${OWN_SESSION}`,
      );
    const { interruption } = root.access.context;
    Object.assign(interruption, within(interruption, options));
    if (!isChanged) return;
    const hasNewToken = next.readToken !== settings.readToken;
    Object.assign(settings, next);
    gateway.followSettings(hasNewToken);
  }

  #merged(options: SessionOptions): SessionSettings {
    const { settings, runtime } = this.#work;
    const given = settingsFrom(runtime.model, options, settings.primary);
    const { tenant = given.tenant } = settings;
    if (given.tenant !== undefined && !isSameTenant(runtime.model, tenant, given.tenant))
      throw new SecondTenant('WRONG_TENANT', "The request's session has another tenant already.");
    const crossTenant = options.crossTenant ?? settings.crossTenant;
    if (crossTenant ? tenant !== undefined : settings.crossTenant)
      throw invalidOptions(
        `The request's session cannot change between one tenant and crossTenant. Give it only the option that the handler needs. ${OWN_SESSION}`,
      );
    return {
      tenant,
      crossTenant,
      actor: given.actor ?? settings.actor,
      filters: { ...settings.filters, ...given.filters },
      withoutHooks: given.withoutHooks ?? settings.withoutHooks,
      readToken: given.readToken ?? settings.readToken,
      primary: given.primary,
    };
  }
}
