import { MigrationError, quote } from '../../errors.js';
import type { OnlineStep } from '../../sql/online.js';

/** The lines that only an online migration has. */
export const ONLINE_DIRECTIVES = ['online', 'step', 'not-online'];
export const ONLINE_LINE = '-- sluice:online lock-timeout=200ms give-up-after=60s';

/** A line of a file that starts with `-- sluice:`. */
export interface Directive {
  readonly name: string;
  readonly argument: string;
  readonly at: number;
}

export interface ScriptStep extends Pick<OnlineStep, 'mode'> {
  readonly text: string;
  /** Its line and its first comment, for messages. */
  readonly place: string;
}

export interface OnlineScript {
  /** In milliseconds: how long a step waits for its locks at one time, and for how long it tries. */
  readonly lockTimeout: number;
  readonly giveUpAfter: number;
  readonly up: readonly ScriptStep[];
  readonly down: readonly ScriptStep[];
  /** Why a direction is refused. */
  readonly refusals: Readonly<Record<'up' | 'down', readonly string[]>>;
}

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1000, min: 60_000 };

/** Gives nothing for a file that is not an online migration. */
export function parseOnline(
  path: string,
  text: string,
  found: readonly Directive[],
): OnlineScript | undefined {
  const malformed = (problem: string): MigrationError =>
    new MigrationError('MIGRATION_FAILED', `${path} ${problem}.`);
  const named = (wanted: string): Directive[] => found.filter(({ name }) => name === wanted);
  if (!found.some(({ name }) => ONLINE_DIRECTIVES.includes(name))) return undefined;
  const [[up], [down], headers] = [named('up'), named('down'), named('online')];
  if (headers.length !== 1 || headers[0].at > up.at || named('step').some(({ at }) => at < up.at))
    throw malformed('needs one line "-- sluice:online" before "-- sluice:up", and its steps after that');
  if (named('no-transaction').length > 0)
    throw malformed(
      'is an online migration, where each step says that for itself: "-- sluice:step no-transaction"',
    );

  const settings = new Map([
    ['lock-timeout', 200],
    ['give-up-after', 60_000],
  ]);
  for (const word of headers[0].argument.match(/\S+/g) ?? []) {
    const [, name = '', amount, unit] = /^(.+)=([1-9]\d{0,8})(ms|s|min)$/.exec(word) ?? [];
    if (!settings.has(name))
      throw malformed(`has ${quote(word)} in its sluice:online line. Write that as in "${ONLINE_LINE}"`);
    settings.set(name, Number(amount) * UNITS[unit]);
  }

  const starts = found.filter(({ name }) => name === 'up' || name === 'down' || name === 'step');
  const steps = starts.map(({ name, argument, at }, i) => {
    const mode = (name === 'step' && argument.trim()) || undefined;
    if (mode !== undefined && mode !== 'no-transaction' && mode !== 'by-partition')
      throw malformed(
        `has the unknown kind of step ${quote(mode)}. Use no-transaction, by-partition or nothing`,
      );
    const own = text.slice(at, starts[i + 1]?.at);
    const title = /^.*\n--(?!\s*sluice:)(.+)/.exec(own)?.[1].trim();
    const place = `of line ${text.slice(0, at).split('\n').length}${title ? ` (${title})` : ''}`;
    return { at, mode, text: own, place } as const;
  });
  const isUp = ({ at }: { at: number }): boolean => down === undefined || at < down.at;
  const isDown = (each: { at: number }): boolean => !isUp(each);
  const reasons = (side: typeof isUp): string[] =>
    named('not-online')
      .filter(side)
      .map(({ argument }) => argument);
  return {
    lockTimeout: settings.get('lock-timeout')!,
    giveUpAfter: settings.get('give-up-after')!,
    up: steps.filter(isUp),
    down: steps.filter(isDown),
    refusals: { up: reasons(isUp), down: reasons(isDown) },
  };
}
