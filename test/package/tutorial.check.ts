import { copyFile, readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import postgres from 'postgres';
import { expect, inject, onTestFinished, test } from 'vitest';
import { fencesOf } from '../support/pages.js';
import {
  databaseUrl,
  emptyProject,
  npmInstall,
  npxInstall,
  run,
  serve,
  writeFiles,
} from './support/projects.js';

// The page's blocks are followed in order. `file=PATH` is a file to write, or with `diff` to edit. `sh` has commands,
// which `fails` or `serves` describe, and a `text` block after it is all that they print. There, `…` stands for
// a part of a line, or by itself for any lines.

const SERVER_URL = 'postgres://postgres@localhost:5432/tracker';
const ADDRESS = 'http://127.0.0.1:3000';

/** A migration is named after the time, and a busy machine adds warnings of slow statements. */
const withoutTimes = (text: string) =>
  text
    .replace(/\b\d{14}_/g, 'TIME_')
    .replace(/^A round trip took .*\n/gm, '')
    .trim();

function expectPrinted(printed: string, shown: string, commands: string) {
  const [actual, expected] = [printed, shown].map(withoutTimes);
  if (!expected.includes('…')) return expect.soft(actual, commands).toBe(expected);
  const pattern = expected
    .replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')
    .replace(/^…$/gm, '[^]*')
    .replaceAll('…', '.*');
  expect.soft(actual, commands).toMatch(new RegExp(`^${pattern}$`));
}

async function patched(path: string, diff: string) {
  const [before, after] = [/^\+.*\n/gm, /^-.*\n/gm].map((other) =>
    diff.replace(other, '').replace(/^./gm, ''),
  );
  const parts = (await readFile(path, 'utf8')).split(before);
  expect(parts, `${path} has these lines once:\n${before}`).toHaveLength(2);
  return parts.join(after);
}

test('the tutorial works as it is written, and prints what it shows', async () => {
  let cwd = await emptyProject('tutorial');
  await copyFile(inject('tarball'), join(cwd, basename(inject('tarball'))));
  let server: Awaited<ReturnType<typeof serve>> | undefined;
  onTestFinished(() => server?.stop());

  async function type(command: string, note: string) {
    const [program, ...args] = command.split(' ');
    if (program === 'curl') {
      const [shown, real] = [ADDRESS, server!.url].map((url) => new URL(url).host);
      return run('sh', ['-c', command.replace(shown, real)], cwd, { no_proxy: '*' });
    }
    // As the reader does with Ctrl-C.
    await server?.stop('SIGINT');
    if (note === 'serves') server = await serve(program, args, cwd);
    else if (program === 'cd') cwd = join(cwd, args[0]);
    else if (command.startsWith('npm install')) await npmInstall(cwd, args.slice(1));
    else if (command.startsWith('npx --yes --package ')) return npxInstall(cwd, args);
    else return run('sh', ['-c', `${note === 'fails' ? '! ' : ''}${command} 2>&1`], cwd);
    return '';
  }

  const fences = fencesOf('docs/tutorial.md');
  for (const [index, { language, note, code }] of fences.entries()) {
    if (language === 'text') expect(fences[index - 1].language).toBe('sh');
    else if (language === 'sh') {
      let printed = '';
      for (const command of code.trim().split('\n')) printed += await type(command, note);
      if (fences[index + 1]?.language === 'text') expectPrinted(printed, fences[index + 1].code, code);
    } else {
      expect(note, code).toMatch(/^file=/);
      const path = note.slice('file='.length);
      const text = language === 'diff' ? await patched(join(cwd, path), code) : code;
      await writeFiles(cwd, { [path]: text.replace(SERVER_URL, databaseUrl('tutorial')) });
    }
  }

  // The page ends by saying that the app now serves from the server.
  server = await serve('npx', ['tsx', 'src/main.ts'], cwd);
  await fetch(`${server.url}/projects`, { method: 'POST', body: '{"name":"Moved"}' });
  const sql = postgres(databaseUrl('tutorial'));
  onTestFinished(() => sql.end());
  expect([...(await sql`select id, name from project`)]).toEqual([{ id: 1, name: 'Moved' }]);
});
