import { checkOptionNames } from '../../errors.js';
import { isPlainObject } from '../../mapping/codecs/json.js';
import { computedOutputs, ComputedResults } from './computed-results.js';
import { checkCount, orderedRows, type QuerySpec, withEntityOutputs } from './query-spec.js';
import { resultReader } from './results.js';

const DEFAULT_CHUNK = 1000;

/** So that an edit, which no flush would ever see, fails where it is made. */
function freeze(entity: object): void {
  if (Object.isFrozen(entity)) return;
  for (const value of Object.values(Object.freeze(entity)))
    if (Array.isArray(value) || isPlainObject(value)) freeze(value);
}

export async function* streamResults(
  spec: QuerySpec,
  options: { chunkSize?: number },
): AsyncGenerator<object, void> {
  checkOptionNames('stream()', options, ['chunkSize']);
  const size = checkCount('chunkSize', options.chunkSize ?? DEFAULT_CHUNK, 1);
  const selection = orderedRows(spec);
  const select = withEntityOutputs(spec, selection);
  const { table } = selection;
  const computed =
    table.computed && new ComputedResults(table, select.outputs.length - computedOutputs(table).length);
  const read = resultReader(
    { ...spec, untracked: true },
    { visit: spec.untracked ? undefined : freeze, pick: (rows) => computed?.take(rows) ?? rows },
  );
  const cursor = await spec.environment.session().openCursor(select);
  try {
    for (let isFull = true; isFull;) {
      const entities = await cursor.next(size, (rows, reader) => read(reader, { kind: 'fetched', rows }));
      const chunk = computed?.beside(entities) ?? entities;
      isFull = chunk.length === size;
      if (options.chunkSize === undefined) yield* chunk;
      else if (chunk.length > 0) yield chunk;
    }
  } finally {
    await cursor.close();
  }
}
