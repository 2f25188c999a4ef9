import { unsupported } from '../../sql/dialect.js';
import type { Expression } from '../../sql/tree.js';
import { indexIn, isContainer, isJson, type Json, stepsIn } from '../portable/json.js';

// What PostgreSQL's jsonb does. MariaDB's own functions tell "é" from "\u00e9", take any value for an array of
// one, and let an array contain what lies at any depth in it. So a value to compare with is taken apart here.

/** A key that no writer of JSON escapes, and that MariaDB's paths read rightly. */
const PLAIN_KEY = /^\w[\w .-]*$/;
/** Past this, an expression is given a name rather than repeated. */
const LONGEST_REPEATED = 400;

function bytes(text: string): string {
  return `cast(convert(${text} using utf8mb4) as binary)`;
}

/** Without the space, the server reads an exponent on past the end of the text. */
function normalized(json: string): string {
  return `json_normalize(concat(${json}, ' '))`;
}

function constantIn(node: Expression): Json | undefined {
  const isConstant = node.kind === 'value' && isJson(node.type) && node.value !== null;
  return isConstant ? (JSON.parse(node.value as string) as Json) : undefined;
}

function all(conditions: readonly string[]): string {
  return `(${conditions.join(' and ')})`;
}

export function isAboutJson(node: Expression): boolean {
  if (node.kind === 'call') return node.name.startsWith('json');
  if (node.kind === 'in') return node.lists.length === 1 && isJson(node.lists[0].type);
  return node.kind === 'compare' && node.right.kind === 'value' && isJson(node.right.type);
}

/** Spells criteria on JSON for one statement. Its methods take and give SQL. */
export class JsonWriter {
  readonly #text: (text: string) => string;
  #tables = 0;

  /** `text` spells a text as a value. */
  constructor(text: (text: string) => string) {
    this.#text = text;
  }

  /** Equal where the values are, unless strings inside an array or an object are escaped in different ways. */
  key(json: string): string {
    return bytes(
      `if(json_type(${json}) = 'STRING', concat('"', json_unquote(${json})), ${normalized(json)})`,
    );
  }

  /** Sorts by type and then by value, but arrays and objects only by their size, and then by their text. */
  sortKey(json: string): string {
    return this.#named(json, (name) => {
      const digits = `cast(substring_index(${normalized(name)}, 'E', 1) as decimal(33, 30))`;
      const exponent = `cast(substring_index(${normalized(name)}, 'E', -1) as signed)`;
      // Each of the three parts is positive and of one width.
      const number = `sign(${digits}) + 1, 500000 + sign(${digits}) * ${exponent}, ${digits} + 20`;
      const sized = `lpad(json_length(${name}), 10, '0'), ${normalized(name)}`;
      return bytes(
        `case ${this.#typeOf(name)} when 'null' then 'b' when 'string' then concat('c', json_unquote(${name})) ` +
          `when 'number' then concat('d', ${number}) when 'boolean' then concat('e', ${normalized(name)}) ` +
          `when 'array' then concat(if(json_length(${name}) = 0, 'a', 'f'), ${sized}) when 'object' then concat('g', ${sized}) end`,
      );
    });
  }

  /** For a node that `isAboutJson`. Gives nothing where `key` or `sortKey` will do. `operand` spells the nodes inside it. */
  spell(node: Expression, operand: (node: Expression) => string): string | undefined {
    if (node.kind === 'in') {
      const values = node.lists[0].values.map((stored) => JSON.parse(stored as string) as Json);
      if (!values.some(isContainer)) return undefined;
      const json = operand(node.operands[0]);
      return `(${values.map((value) => this.#equals(json, value)).join(' or ')})`;
    }
    if (node.kind === 'compare') return this.#comparison(node, operand);
    if (node.kind !== 'call') return undefined;
    const json = operand(node.operands[0]);
    if (node.name === 'jsonAt')
      return stepsIn(node.operands[1]).reduce((outer, step) => this.#step(outer, step), json);
    if (node.name === 'jsonContains') return this.#contains(json, constantIn(node.operands[1])!);
    return node.name === 'jsonText' ? `json_unquote(${json})` : this.#typeOf(json);
  }

  #comparison(
    { left, operator, right }: Expression & { kind: 'compare' },
    operand: (node: Expression) => string,
  ): string | undefined {
    const value = constantIn(right);
    if (value === undefined) return undefined;
    if (operator === '=') return this.#equals(operand(left), value);
    if (isContainer(value)) throw unsupported('MySQL', 'greater or less than a JSON array or object');
    return undefined;
  }

  #equals(json: string, value: Json): string {
    if (!isContainer(value)) {
      const key =
        typeof value === 'string' ? this.#text(`"${value}`) : normalized(`'${JSON.stringify(value)}'`);
      return `(${this.#named(json, (name) => this.key(name))} = ${bytes(key)})`;
    }
    return this.#named(json, (name) =>
      all([
        this.#isLike(name, value),
        `json_length(${name}) = ${Object.keys(value).length}`,
        ...Object.entries(value).map(([key, part]) =>
          this.#equals(
            Array.isArray(value) ? `json_extract(${name}, '$[${key}]')` : this.#member(name, key),
            part,
          ),
        ),
      ]),
    );
  }

  /** Only at the top does an array contain a bare value. */
  #contains(json: string, part: Json): string {
    if (isContainer(part)) return this.#holds(json, part);
    return `(${this.#equals(json, part)} or ${this.#holds(json, [part])})`;
  }

  #holds(json: string, part: Json): string {
    if (!isContainer(part)) return this.#equals(json, part);
    return this.#named(json, (name) =>
      all([
        this.#isLike(name, part),
        ...(Array.isArray(part)
          ? part.map((item) => this.#holdsItem(name, item))
          : Object.entries(part).map(([key, inner]) => this.#holds(this.#member(name, key), inner))),
      ]),
    );
  }

  #holdsItem(array: string, item: Json): string {
    const { source, value } = this.#rows(array, '$[*]');
    return `(select max(${this.#holds(value, item)}) from ${source})`;
  }

  #typeOf(json: string): string {
    return `elt(field(json_type(${json}), 'NULL', 'STRING', 'INTEGER', 'DOUBLE', 'BOOLEAN', 'ARRAY', 'OBJECT'), 'null', 'string', 'number', 'number', 'boolean', 'array', 'object')`;
  }

  #isLike(json: string, container: object): string {
    return `json_type(${json}) = '${Array.isArray(container) ? 'ARRAY' : 'OBJECT'}'`;
  }

  #step(json: string, step: string): string {
    const index = indexIn(step);
    if (index === undefined) return this.#member(json, step);
    return this.#named(json, (name) => {
      const item =
        index >= 0
          ? `json_extract(${name}, '$[${index}]')`
          : `if(json_length(${name}) < ${-index}, null, json_extract(${name}, concat('$[', json_length(${name}) - ${-index}, ']')))`;
      // The two branches may have different collations.
      return `if(json_type(${name}) = 'ARRAY', convert(${item} using utf8mb4) collate utf8mb4_bin, ${this.#member(name, step)})`;
    });
  }

  #member(json: string, key: string): string {
    if (PLAIN_KEY.test(key)) return `json_extract(${json}, ${this.#text(`$."${key}"`)})`;
    return this.#named(json, (name) => {
      const keys = this.#rows(`json_keys(${name})`, '$[*]');
      const values = this.#rows(name, '$.*');
      const isWanted = `${bytes(`json_unquote(${keys.value})`)} = ${bytes(this.#text(key))}`;
      return `(select ${values.value} from ${keys.source}, ${values.source} where ${keys.place} = ${values.place} and ${isWanted} limit 1)`;
    });
  }

  /** Repeating an expression at each level of a path would make the text grow exponentially. */
  #named(json: string, use: (name: string) => string): string {
    if (json.length <= LONGEST_REPEATED) return use(json);
    const { source, value } = this.#rows(json, '$');
    return `(select ${use(value)} from ${source})`;
  }

  #rows(json: string, path: string): { source: string; value: string; place: string } {
    const alias = `sluice_j${this.#tables++}`;
    return {
      source: `json_table(${json}, '${path}' columns (place for ordinality, part json path '$')) as ${alias}`,
      value: `${alias}.part`,
      place: `${alias}.place`,
    };
  }
}
