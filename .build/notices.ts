import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { OutputChunk } from 'rolldown';

function noticeOf(folder: string): string {
  const read = (file: string): string => readFileSync(join(folder, file), 'utf8');
  const { name, version, license, author } = JSON.parse(read('package.json')) as Record<string, string> & {
    author?: string | { name: string };
  };
  const file = readdirSync(folder).find((each) => /^(?:un)?licen[cs]e/i.test(each));
  if (!file && !license) throw new Error(`${name} states no licence, so it cannot be inlined.`);
  const by = author ? `, by ${typeof author === 'string' ? author : (author as { name: string }).name}` : '';
  return `${name} ${version}\n\n${file ? read(file).trim() : `Published under the ${license} licence${by}.`}\n`;
}

/** The licences of the packages that have code in these chunks. */
export function noticesFor(chunks: readonly OutputChunk[]): string {
  const folders = chunks
    .flatMap(({ moduleIds }) => moduleIds)
    .flatMap((id) => /^[^\0]*[\\/]node_modules[\\/](?:@[^\\/]+[\\/])?[^\\/]+/.exec(id) ?? []);
  const notices = [...new Set(folders)].map(noticeOf).sort();
  return ['The files in this folder include code of the packages below.\n', ...notices].join(
    `\n${'-'.repeat(80)}\n`,
  );
}
