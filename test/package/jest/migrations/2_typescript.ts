import type { Session } from 'sluice-orm';
import { Author } from '../src/entities.js';

export async function up(session: Session) {
  Reflect.get(globalThis, 'classesInMigrations')?.push(Author);
  session.repository(Author).create({ name: 'ts' });
}
