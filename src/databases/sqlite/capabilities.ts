import type { Capabilities } from '../../sql/dialect.js';
import { plainCapabilities } from '../portable/capabilities.js';
import { JSON_ARRAY_ITEMS } from '../portable/json-arrays.js';

// Apart from the dialect, which is loaded only when such a database is opened.
export const SQLITE_CAPABILITIES: Capabilities = {
  ...plainCapabilities('SQLite', [
    'deferrableForeignKeys',
    'partialIndexes',
    'keyDefaults',
    'migrations',
    'jsonOperators',
    'textSearch',
    'windows',
  ]),
  jsonArrayItems: JSON_ARRAY_ITEMS,
};
