import { cp, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT } from '../../support/project.js';

/**
 * These files are compiled, never run. All of their code compiles without the switch. With it, the line after
 * `// @strict-error` must fail with a message that holds the comment's further words; no other line may.
 */
const CASES = join(ROOT, 'test/package/types/strict');

async function markedLines() {
  const marked: [string, string][] = [];
  for (const file of await readdir(CASES)) {
    for (const [i, line] of (await readFile(join(CASES, file), 'utf8')).split('\n').entries()) {
      const words = /\/\/ @strict-error ?(.*)/.exec(line)?.[1];
      if (words !== undefined) marked.push([`${file}:${i + 2}`, words]);
    }
  }
  return marked;
}

/** The compiler's messages by file and line. */
export function errorsIn(output: string) {
  const errors: Record<string, string> = {};
  for (const [text, file, line] of output.matchAll(/^(?:(\S+)\((\d+),\d+\): )?error TS.*(?:\n .*)*/gm))
    errors[`${file}:${line}`] = (errors[`${file}:${line}`] ?? '') + text;
  return errors;
}

/** `compile` runs a compiler on the project in `cwd`, and rejects with its output. */
export async function expectStrictErrors(cwd: string, compile: () => Promise<unknown>) {
  await cp(CASES, cwd, { recursive: true });
  await compile();
  await writeFile(join(cwd, 'switch.ts'), "import 'sluice-orm/strict';\n");
  const errors = errorsIn(await compile().then(String, (error) => error.message));
  const marked = await markedLines();
  expect(marked.length).toBeGreaterThan(50);
  expect(errors).toEqual(
    Object.fromEntries(marked.map(([place, words]) => [place, expect.stringContaining(words)])),
  );
  for (const text of Object.values(errors)) expect(text.split('\n')[0].length).toBeLessThan(300);
}
