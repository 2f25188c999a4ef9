import { plainCapabilities } from '../portable/capabilities.js';

// Apart from the dialect, which is loaded only when such a database is opened.
export const SQLITE_CAPABILITIES = plainCapabilities('SQLite', [
  'deferrableForeignKeys',
  'partialIndexes',
  'keyDefaults',
  'migrations',
  'jsonOperators',
  'textSearch',
  'windows',
]);
