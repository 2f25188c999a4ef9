import type { TypeName } from '../../sql/types.js';

const TIMES = { '-infinity': '0001-01-01T00:00:00Z', infinity: '9999-12-31T23:59:59.999999Z' };
const MOST = '9'.repeat(34);

/**
 * JSON holds values that these databases have no numbers or times for. In a comparison, each counts as one that sorts
 * where it would in PostgreSQL. A word comes before any that it contains.
 */
export const EXTREMES: Partial<Record<TypeName, Readonly<Record<string, string>>>> = {
  double: {
    '-Infinity': '-1.7976931348623157e308',
    Infinity: '1.7976931348623155e308',
    NaN: '1.7976931348623157e308',
  },
  numeric: { '-Infinity': `-${MOST}8`, Infinity: `${MOST}7`, NaN: `${MOST}8` },
  date: { '-infinity': '0001-01-01', infinity: '9999-12-31' },
  timestamp: TIMES,
  timestamptz: TIMES,
};
