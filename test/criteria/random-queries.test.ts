import { describe } from 'vitest';
import { DIALECTS } from '../support/database.js';
import { checkRandomQueries } from '../support/evaluator/properties.js';

describe.each(DIALECTS)('random queries with computed values, subqueries and trees on %s', (engine) =>
  checkRandomQueries(engine, 4),
);
