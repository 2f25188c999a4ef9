/** The entry points, each with its file in `src/`. The build writes `exports` in package.json from this list. */
export const ENTRIES: Record<string, string> = {
  index: 'index',
  extensions: 'extensions/index',
  http: 'integrations/http/index',
  nest: 'integrations/nest/index',
  redis: 'integrations/redis',
  strict: 'strict',
  testing: 'testing/index',
  tsyringe: 'integrations/tsyringe',
};

/** Those that also have a build for browsers. */
export const BROWSER_ENTRIES = ['index', 'strict'];

/** What users import an entry point by. */
export const specifierOf = (entry: string): string =>
  entry === 'index' ? 'sluice-orm' : `sluice-orm/${entry}`;
