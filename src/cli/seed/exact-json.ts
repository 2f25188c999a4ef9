import { quote } from '../../errors.js';
import { BadValue } from '../../mapping/codecs/codec.js';
import { exactNumberOf } from '../../util/exact-json.js';
import { fitsJson } from './numbers.js';

export function asDoubles(json: unknown, { mayRound }: { mayRound: boolean }): unknown {
  return JSON.parse(JSON.stringify(json), (_, each: unknown) => {
    const digits = exactNumberOf(each);
    if (digits === undefined) return each;
    if (mayRound || fitsJson(digits)) return Number(digits);
    throw new BadValue(`holds the number ${quote(digits)}, which a double would round; write it in a string`);
  });
}
