import type { Capabilities } from '../../sql/dialect.js';
import { plainCapabilities } from '../portable/capabilities.js';
import { JSON_ARRAY_ITEMS } from '../portable/json-arrays.js';
import { boundsOf } from './capacities.js';
import { INDEX_METHODS, indexTermOf } from './index-terms.js';

// Apart from the dialect, which is loaded only when such a database is opened.
export const MYSQL_CAPABILITIES: Capabilities = {
  ...plainCapabilities('MySQL', [
    'migrations',
    'windows',
    'skipLocked',
    'otherIdentities',
    'keyDefaults',
    'jsonOperators',
    'textSearch',
  ]),
  naming: { maxCharacters: 64, scopes: { index: 'table', check: 'table', foreignKey: 'schema' } },
  boundsOf,
  jsonArrayItems: JSON_ARRAY_ITEMS,
  ownIndexMethods: INDEX_METHODS,
  takesIndexTerm: (term) => indexTermOf(term) !== undefined,
};
