import { Author } from '../src/entities.ts';
import { extensionOf } from './_helpers.mjs';

export const up = (session) => session.repository(Author).insert([{ name: extensionOf(import.meta.url) }]);
