import { nodePlan, testHead } from './node.js';
import type { Project, Template } from './template.js';

const NOTES = `import { newest, type Repository } from 'sluice-orm';
import type { Note } from './entities.js';

export class Notebook {
  constructor(private readonly notes: Repository<Note>) {}

  /** The note is stored when the current session is flushed. */
  add(title: string) {
    return this.notes.create({ title });
  }

  latest() {
    return this.notes.query().orderBy(newest).limit(10).all();
  }
}
`;

const MAIN = `import { openDatabase } from './db.js';
import { Note } from './entities.js';
import { Notebook } from './notes.js';

const db = await openDatabase();
const notebook = new Notebook(db.repository(Note));

await db.withSession(async (session) => {
  notebook.add('Try Sluice');
  await session.flush();
  console.table(await notebook.latest(), ['title', 'done', 'createdAt']);
});
await db.close();
`;

const test = (project: Project): string => `${testHead(project, ["import { Notebook } from './notes.js';"])}
test('a note is stored by the flush', async () => {
  const notebook = new Notebook(kit.db.repository(Note));
  await kit.db.withSession(async (session) => {
    const note = notebook.add('Write a test');
    assert.deepEqual(await notebook.latest(), []);
    await session.flush();
    assert.deepEqual(await notebook.latest(), [note]);
  });
});
`;

export const basic: Template = (project) =>
  nodePlan(project, {
    files: { 'src/notes.ts': NOTES, 'src/main.ts': MAIN, 'src/notes.test.ts': test(project) },
  });
