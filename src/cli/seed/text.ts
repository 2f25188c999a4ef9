/* oxlint-disable no-control-regex -- files hold such characters */
import { StringDecoder } from 'node:string_decoder';
import iconv from 'iconv-lite';
import { invalidOptions, quote } from '../../errors.js';
import { unicodeEncodingOf, withLineFeeds } from '../../schema/text-files.js';
import { isErrorOf } from '../../util/built-ins.js';
import type { Input } from './input.js';
import { MAX_HELD, rowTooLarge } from './limits.js';
import { badFile } from './records.js';

/** Reads a file's text from its start, in pieces, with LF for its line ends and no BOM. */
export type Text = () => AsyncIterable<string>;

export interface Line {
  readonly number: number;
  readonly text: string;
}

/** What only the next piece can settle: half a CRLF, half a surrogate pair, and the Ctrl-Z with which old tools end a file. */
const UNSETTLED_END = /(?:[\r\ud800-\udbff]|\x1a\s*)$/;

async function isValidIn(encoding: string, input: Input): Promise<boolean> {
  const decoder = new TextDecoder(encoding, { fatal: true });
  try {
    for await (const chunk of input.chunks()) decoder.decode(chunk, { stream: true });
    decoder.decode();
    return true;
  } catch (error) {
    if (isErrorOf(error, TypeError)) return false;
    throw error;
  }
}

async function checkWestern(input: Input): Promise<void> {
  const asUtf8 = new StringDecoder();
  let latin = '';
  let isOtherAlphabet = false;
  for await (const chunk of input.chunks()) {
    // Bytes that are mostly valid UTF-8 are a damaged file, not a legacy code page.
    if (/[^\0-\x7f\ufffd]/.test(asUtf8.write(chunk)))
      throw badFile('The file is not valid UTF-8 throughout. Mend it, or name its --encoding.');
    // Western text has accents here and there; whole words of them are another alphabet.
    latin = latin.slice(-3) + chunk.toString('latin1');
    isOtherAlphabet ||= /[\xa1-\xff]{4}/.test(latin);
  }
  if (isOtherAlphabet)
    throw badFile('The file is neither UTF-8 nor Western text. Name its --encoding, such as windows-1251.');
}

async function detectEncoding(input: Input): Promise<string> {
  const unicode = unicodeEncodingOf(input.head(3));
  if (await isValidIn(unicode, input)) return unicode;
  await checkWestern(input);
  return 'windows-1252';
}

async function* decode(input: Input, encoding: iconv.Encoding): AsyncGenerator<string> {
  const decoder = iconv.getDecoder(encoding);
  let unsettled = '';
  for await (const chunk of input.chunks()) {
    const text = unsettled + decoder.write(chunk);
    unsettled = UNSETTLED_END.exec(text)?.[0] ?? '';
    yield withLineFeeds(text.slice(0, text.length - unsettled.length));
  }
  yield withLineFeeds((unsettled + (decoder.end() ?? '')).replace(/\x1a\s*$/, ''));
}

/** The decoder puts U+FFFD for bytes that it cannot read, which only Unicode can also hold as text. */
async function fitsEncoding(input: Input, encoding: iconv.Encoding): Promise<boolean> {
  if (/^utf-?8$/i.test(encoding)) return isValidIn('utf-8', input);
  if (/^(?:utf|ucs|gb18030)/i.test(encoding)) return true;
  for await (const piece of decode(input, encoding)) if (piece.includes('\ufffd')) return false;
  return true;
}

export async function textOf(input: Input, given: string | undefined): Promise<Text> {
  if (input.head(4).toString('latin1') === 'PK\x03\x04')
    throw badFile('This is a spreadsheet or an archive. Save it as CSV.');
  const encoding = given ?? (await detectEncoding(input));
  if (!iconv.encodingExists(encoding))
    throw invalidOptions(`There is no encoding ${quote(encoding)}. Try one like windows-1251 or shift_jis.`);
  if (given !== undefined && !(await fitsEncoding(input, encoding)))
    throw badFile(
      `The file has bytes that are no text in ${quote(encoding)}. Mend it, or name another --encoding.`,
    );
  return () => decode(input, encoding);
}

export function countLineFeeds(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

/** The lines that end in each piece. */
export async function* linesOf(text: Text): AsyncGenerator<Line[]> {
  let number = 1;
  let open = '';
  for await (const piece of text()) {
    const parts = piece.split('\n');
    parts[0] = open + parts[0];
    if (parts[0].length > MAX_HELD) throw rowTooLarge(number);
    open = parts.pop()!;
    yield parts.map((part) => ({ number: number++, text: part }));
  }
  yield [{ number, text: open }];
}
