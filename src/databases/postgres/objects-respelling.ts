const STRING = "'(?:[^']|'')*'";
const TYPE = String.raw`[a-z_][a-z\d_ .]*(?:\(\d+(?:,\d+)?\)[a-z ]*)?(?:\[\])?`;
/** `IN` over a varchar is printed with a cast of the list, which would be read back as a cast of each item. */
const TEXT_LIST = String.raw`(ANY|ALL) \(\((ARRAY\[(?:${STRING}::character varying(?:, )?)+\])\)::text\[\]\)`;
/** A constant without a name, as in the later parts of a union, is printed with a cast, whose name it would take. */
const UNNAMED = String.raw`(?<=\n +(?:SELECT )?)((?:NULL|${STRING})::${TYPE})(?=,?\n|;?$)`;
const UNSTEADY = new RegExp(`${TEXT_LIST}|${UNNAMED}|${STRING}|"[^"]*"`, 'g');

/** A definition that PostgreSQL printed, in a form that it prints the same way once it has read it. */
export function steady(definition: string): string {
  return definition.replace(UNSTEADY, (all, word?: string, list?: string, constant?: string) => {
    if (constant) return `${constant} AS "?column?"`;
    return word ? `${word} (${list})` : all;
  });
}
