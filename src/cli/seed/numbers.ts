export type DecimalMark = 'point' | 'comma';

const FORMS = {
  point: /^[+-]?(?:[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d{0,2}(?:[ ']\d{3})+|\d*)(?:\.\d*)?(?:e[+-]?\d+)?$/i,
  comma: /^[+-]?(?:[1-9]\d{0,2}(?:\.\d{3})+|[1-9]\d{0,2}(?:[ ']\d{3})+|\d*)(?:,\d*)?(?:e[+-]?\d+)?$/i,
};

/** Reads the same under both conventions, and is what most cells hold. */
const WHOLE = /^-?\d+$/;

/** A number with a point and without grouping, if the text is one under this convention. */
export function readNumber(given: string, mark: DecimalMark): string | undefined {
  if (WHOLE.test(given)) return given;
  const text = given
    .replace(/[\u00a0\u202f\u2009]/g, ' ')
    .replaceAll('\u2019', "'")
    .replace(/^\u2212/, '-');
  if (!/^[^e]*\d/i.test(text) || !FORMS[mark].test(text)) return undefined;
  return text.replace(mark === 'point' ? /[, '+](?<!e\+)/gi : /[. '+](?<!e\+)/gi, '').replace(',', '.');
}

/** The one convention that a text can be read under, if it rules out the other. */
export function markShownBy(text: string): DecimalMark | undefined {
  const [point, comma] = [readNumber(text, 'point'), readNumber(text, 'comma')];
  if ((point === undefined) === (comma === undefined)) return undefined;
  return point === undefined ? 'comma' : 'point';
}

/** Whether a number is stored in JSON as it is written. A fraction of up to 17 digits counts as a double's own spelling. */
export function fitsJson(text: string): boolean {
  const digitsOf = (number: string): string => number.replace(/e.*|\D/gi, '').replace(/^0+|(?<!0)0+$/g, '');
  const digits = digitsOf(text);
  const double = Number(text);
  if (digits === digitsOf(String(double))) return true;
  return text.includes('.') && digits.length <= 17 && Number.isFinite(double) && double !== 0;
}
