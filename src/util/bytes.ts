// Bytes and their spellings, for the layers that also run in a browser.

/** Several times as fast, where the runtime has it. A bundler would add a polyfill for the bare name. */
const Native = (globalThis as { Buffer?: BufferConstructor }).Buffer;

export function sameBytes(a: ArrayBufferView, b: ArrayBufferView): boolean {
  const [left, right] = [a, b].map((view) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
  if (Native) return Native.compare(left, right) === 0;
  return left.length === right.length && left.every((byte, i) => byte === right[i]);
}

export function bytesToHex(bytes: Uint8Array): string {
  if (Native) return Native.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString('hex');
  let hex = '';
  for (const byte of bytes) hex += byte.toString(16).padStart(2, '0');
  return hex;
}

export function hexToBytes(hex: string): Uint8Array {
  // A copy, because a small Buffer is a view of memory that others share.
  if (Native) return new Uint8Array(Native.from(hex, 'hex'));
  return new Uint8Array(hex.length >> 1).map((_, i) => parseInt(hex.slice(2 * i, 2 * i + 2), 16));
}

export function hexToBase64(hex: string): string {
  if (Native) return Native.from(hex, 'hex').toString('base64');
  return btoa(hex.replace(/../g, (byte) => String.fromCharCode(parseInt(byte, 16))));
}

const BASE64 = /^[A-Za-z\d+/]*={0,2}$/;

/** Gives nothing for a text that is not padded base64. */
export function base64ToHex(base64: string): string | undefined {
  if (base64.length % 4 !== 0 || !BASE64.test(base64)) return undefined;
  if (Native) return Native.from(base64, 'base64').toString('hex');
  return atob(base64).replace(/[^]/g, (byte) => byte.charCodeAt(0).toString(16).padStart(2, '0'));
}

export function utf8ToBytes(text: string): Uint8Array {
  // Jest's jsdom has a Buffer, and no TextEncoder.
  return Native ? new Uint8Array(Native.from(text)) : new TextEncoder().encode(text);
}

export function bytesToUtf8(bytes: Uint8Array): string {
  return Native ? Native.from(bytes).toString() : new TextDecoder().decode(bytes);
}

export function utf8Length(text: string): number {
  return Native ? Native.byteLength(text) : utf8ToBytes(text).length;
}
