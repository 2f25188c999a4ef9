import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { invalidOptions } from '../../errors.js';
import { Finder } from '../../repository/finder.js';
import { runTexts } from '../../schema/port.js';
import { counted, type GlobalOptions, loadConfig, print, withDatabase } from '../context.js';
import { type ReadOptions, readRecords } from './records.js';
import { rowsFrom, type ValueOptions } from './values.js';

export type SeedOptions = GlobalOptions & ReadOptions & ValueOptions & { data?: string };

const MAX_BYTES = 100 * 2 ** 20;
const CHUNK_ROWS = 10_000;

async function readInput(file: string): Promise<Buffer> {
  const tooLarge = invalidOptions(
    `The file is larger than ${MAX_BYTES / 2 ** 20} MB. Split it, or use the database's own bulk loader.`,
  );
  if (file !== '-' && (await stat(file)).size > MAX_BYTES) throw tooLarge;
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of (file === '-'
    ? process.stdin
    : createReadStream(file)) as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_BYTES) throw tooLarge;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

export async function seed(name: string, file: string | undefined, options: SeedOptions): Promise<void> {
  if ((file === undefined) === (options.data === undefined))
    throw invalidOptions('Give the rows either as a file, or with --data.');
  const bytes = file === undefined ? Buffer.from(options.data!) : await readInput(file);
  const inserted = await withDatabase(await loadConfig(options, false), (db) =>
    db.transaction(
      async () => {
        const table = await db.table(name);
        const { type } = Finder.bindingOf(table);
        const rows = rowsFrom(type, readRecords(type, file ?? '', bytes, options), options);
        try {
          for (let done = 0; done < rows.length; done += CHUNK_ROWS) {
            showProgress(`${done.toLocaleString('en')} of ${counted(rows.length, 'row')}`);
            await table.insert(rows.slice(done, done + CHUNK_ROWS));
          }
        } finally {
          showProgress('');
        }
        // Or the application's next insert would be given a key that the file has taken.
        const numbered = type.columns.filter(
          (column) => column.identity && rows.some((row) => Object.hasOwn(row, column.name)),
        );
        await runTexts(
          db.schemaPort,
          numbered.flatMap((column) =>
            db.schemaPort.dialect.spell({ kind: 'continueNumbering', table: type.table, column }),
          ),
        );
        return rows.length;
      },
      { crossTenant: true },
    ),
  );
  print(options, { inserted }, [`Inserted ${counted(inserted, 'row')} into ${name}.`]);
}
