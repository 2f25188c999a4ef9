/** Starts a JSON number that was made a string, because a double might change it. No other string starts so. */
interface Mark {
  readonly text: string;
  /** Finds such strings in JSON. */
  readonly pattern: RegExp;
}

/** Drawn when it is first needed, since Cloudflare Workers give no random values while a module loads. */
let mark: Mark | undefined;

function drawMark(): Mark {
  const secret = `${crypto.getRandomValues(new Uint32Array(2)).join('_')}_`;
  return { text: `\0${secret}`, pattern: new RegExp(`"\\\\u0000${secret}([^"]+)"`, 'g') };
}

/** The start of a string, or a number with many digits or a large exponent. */
const QUOTE_OR_LONG_NUMBER = /"|-?\d(?:[\d.]{15}[\d.]*(?:e[+-]?\d+)?|[\d.]*e[+-]?\d\d\d+)/gi;

/** The position after the string that opens at `start`. A pattern for strings would overflow its stack on a long one. */
function endOfString(json: string, start: number): number {
  for (let at = json.indexOf('"', start + 1); at >= 0; at = json.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (json[at - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
  return json.length;
}

function markLongNumbers(json: string): string {
  const pattern = QUOTE_OR_LONG_NUMBER;
  let marked = '';
  let copied = 0;
  pattern.lastIndex = 0;
  for (let match = pattern.exec(json); match; match = pattern.exec(json)) {
    if (match[0] === '"') {
      pattern.lastIndex = endOfString(json, match.index);
    } else {
      mark ??= drawMark();
      marked += json.slice(copied, match.index) + JSON.stringify(mark.text + match[0]);
      copied = pattern.lastIndex;
    }
  }
  return marked + json.slice(copied);
}

/** As `JSON.parse`, but long numbers are kept as text, after a mark. */
export function parseExactly(json: string): unknown {
  try {
    return JSON.parse(markLongNumbers(json));
  } catch (error) {
    // The error of the text as it was written shows no marks.
    JSON.parse(json);
    throw error;
  }
}

/** The digits of a value that `parseExactly` kept as text. */
export function exactNumberOf(value: unknown): string | undefined {
  return mark && typeof value === 'string' && value.startsWith(mark.text)
    ? value.slice(mark.text.length)
    : undefined;
}

/** The way back from `parseExactly`. */
export function spellExactly(json: unknown): string {
  const text = JSON.stringify(json);
  return mark ? text.replace(mark.pattern, '$1') : text;
}

/** `1.5e3` as `1500`, exactly. */
export function withoutExponent(text: string): string {
  const match = /^(-?)(\d*)\.?(\d*)e([+-]?\d{1,3})$/i.exec(text);
  if (!match) return text;
  const [, sign, whole, fraction, exponent] = match;
  const point = whole.length + Number(exponent);
  const digits = '0'.repeat(Math.max(-point, 0)) + (whole + fraction).padEnd(point, '0');
  return `${sign}${digits.slice(0, Math.max(point, 0))}.${digits.slice(Math.max(point, 0))}`;
}
