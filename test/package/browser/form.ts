// Prints what Sluice makes of a form. It must print the same on the server and in a browser.
import {
  connect,
  describeEntity,
  deserialize,
  schemaFor,
  serialize,
  SluiceError,
  ValidationError,
} from 'sluice-orm';
import { Book, Books, Tag } from './entities.js';

const GOOD = {
  title: 'né 😀',
  pages: 12,
  price: '9.5',
  sold: '9007199254740993',
  contact: 'ada@example.com',
  due: '2030-01-02T03:04:05.678Z',
  cover: 'AP8QgA==',
  site: 'https://example.com/a',
  address: { city: 'Oslo', map: '/wA=' },
  author: 7,
};
const BAD = {
  title: 'A title that is too long',
  pages: 0,
  price: '1234.5',
  sold: 1.5,
  contact: 'ada',
  due: 'tomorrow',
  cover: 'AP8',
  site: 'ftp://private.example.com',
  secret: 'x',
  address: { city: 'O', map: '*' },
};

async function report() {
  const NewBook = schemaFor(Book, 'create');
  const values = await NewBook.parse(GOOD);
  const refusal = await NewBook.parse(BAD).catch((error) => error);
  const { author: _, ...columns } = values;
  const book = Object.assign(new Book(), columns, { secret: 'x' });
  return {
    values: { ...values, sold: `${values.sold}n`, cover: [...values.cover], due: values.due!.getTime() },
    isValidationError: refusal instanceof ValidationError && refusal instanceof SluiceError,
    problems: Object.fromEntries(refusal.problems.map(({ path, message }) => [path, message])),
    defined: schemaFor(Tag, 'create')['~standard'].validate({ label: 'too long' }),
    serialized: serialize(book),
    json: JSON.stringify(book),
    deserialized: [...deserialize(Book, { cover: GOOD.cover }).cover],
    jsonSchema: NewBook.jsonSchema(),
    properties: describeEntity(Book).properties.map(({ name, kind, type }) => [name, kind, type]),
    server: [typeof Books, await connect({ url: 'none', entities: [] }).catch((error) => error.code)],
  };
}

void report().then((result) => console.log(JSON.stringify(result)), console.log);
