// The server's own uuid() is of version 1, which tells the machine and can be guessed.

function randomHex(digits: number): string {
  return `left(hex(random_bytes(${Math.ceil(digits / 2)})), ${digits})`;
}

function uuid(start: string, version: number): string {
  const variant = 'conv(8 + ascii(random_bytes(1)) % 4, 10, 16)';
  return `lower(concat(insert(${start}, 9, 0, '-'), '-${version}', ${randomHex(3)}, '-', ${variant}, ${randomHex(3)}, '-', ${randomHex(12)}))`;
}

const MILLISECONDS = "timestampdiff(microsecond, '1970-01-01', utc_timestamp(3)) div 1000";

export const UUIDS = { uuid4: uuid(randomHex(12), 4), uuid7: uuid(`lpad(hex(${MILLISECONDS}), 12, '0')`, 7) };
