import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/project.js';

const BUILT_IN = String.raw`(?:Date|Promise|RegExp|Object|Function|Map|Set|\w*Array|ArrayBuffer|(?:Type|Range|Syntax|Eval|Aggregate)?Error)`;
const OF_ONE_REALM = new RegExp(
  String.raw`instanceof ${BUILT_IN}\b|[=!]== (?!Function)${BUILT_IN}\.prototype\b(?!\.)|\bisDeepStrictEqual\(`,
);
/** The first two tell the realms apart, and the templates are the text of other programs. */
const EXEMPT = /^(?:util.built-ins\.ts|util.host\.ts|cli.templates)/;

test('the source recognises built-ins by util/built-ins.ts, which holds under Jest too', () => {
  const source = join(ROOT, 'src');
  const found = readdirSync(source, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts') && !EXEMPT.test(file))
    .flatMap((file) =>
      readFileSync(join(source, file), 'utf8')
        .split('\n')
        .filter((line) => OF_ONE_REALM.test(line) && !/^\s*(?:\*|\/[/*])/.test(line))
        .map((line) => `${file}: ${line.trim()}`),
    );
  expect(found).toEqual([]);
});
