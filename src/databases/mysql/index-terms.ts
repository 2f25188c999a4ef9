export { indexTermOf } from '../../sql/index-terms.js';

/** The methods that an index can name. */
export const INDEX_METHODS = ['fulltext', 'spatial'];
