import { bytesToHex, bytesToUtf8 } from '../util/bytes.js';

/** The ways in which an object may print itself, which can show what its properties do not. */
const PRINTERS = ['toString', 'toJSON', Symbol.for('nodejs.util.inspect.custom')];

function printed(value: object): unknown[] {
  return PRINTERS.flatMap((name) => {
    try {
      const print: unknown = Reflect.get(value, name);
      const isTelling = typeof print === 'function' && !(name === 'toString' && isBland(value, print));
      return isTelling ? [print.call(value, Infinity, {}, () => '') as unknown] : [];
    } catch {
      return [];
    }
  });
}

function isBland(value: object, toString: unknown): boolean {
  return Array.isArray(value) || (toString as () => string).call(value).startsWith('[object ');
}

function partsOf(value: object): unknown[] {
  if (ArrayBuffer.isView(value)) {
    const bytes = new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
    const numbers = Array.from(value as Uint8Array).join();
    return [numbers, bytesToUtf8(bytes), bytesToHex(bytes).replace(/../g, '$& ')];
  }
  if (Array.isArray(value)) return value;
  const tag = Object.prototype.toString.call(value);
  if (tag === '[object ArrayBuffer]') return [new Uint8Array(value as ArrayBuffer)];
  if (tag === '[object Map]' || tag === '[object Set]') return [...(value as Iterable<unknown>)];
  // Without calling getters, which may throw or load.
  return Object.entries(Object.getOwnPropertyDescriptors(value)).flatMap(([key, property]) =>
    property.enumerable || key === 'cause' ? [key, property.value as unknown] : [],
  );
}

/** Every text that a message may have taken from a value, or from anything inside it. */
export function spellingsOf(value: unknown): string[] {
  const spellings: string[] = [];
  // Each with whether an object printed it. Such a one is not asked to print again, which might never end.
  const met = new Map<unknown, boolean>([[value, false]]);
  for (const [each, isPrinted] of met) {
    if (typeof each === 'string') {
      // Inside quotes, a line break is spelt with a letter that joins the next word.
      spellings.push(each, JSON.stringify(each));
    } else if (typeof each === 'object' && each !== null) {
      for (const part of partsOf(each)) if (!met.has(part)) met.set(part, isPrinted);
      for (const part of isPrinted ? [] : printed(each)) if (!met.has(part)) met.set(part, true);
    } else if (typeof each !== 'function') {
      spellings.push(String(each as number), typeof each === 'bigint' ? `${each}n` : '');
    }
  }
  return spellings;
}
