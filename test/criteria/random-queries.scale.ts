import { describe } from 'vitest';
import { DATABASES } from '../support/database.js';
import { checkRandomQueries } from '../support/evaluator/properties.js';

describe.each(DATABASES)('random queries with computed values, subqueries and trees on %s', (engine) =>
  checkRandomQueries(engine, 12),
);
