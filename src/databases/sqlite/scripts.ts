import type { Lexicon, ScriptRules } from '../../sql/script.js';

/** These read, are stored in the file, or end with the transaction. The last changes nothing. */
const HARMLESS_PRAGMA =
  /^pragma (?:\w+ ?\. ?)?(?:\w+$|(?:user_version|application_id|defer_foreign_keys|optimize|incremental_vacuum|\w+_(?:x?info|list|check))\b|foreign_keys ?[=(] ?(?:on|1|true|yes)\b)/;

const TEMPORARIES = `
  select printf('drop %s if exists temp."%w"', type, name) from sqlite_temp_schema
  where name not like 'sqlite!_%' escape '!' order by rowid desc`;

export function sqliteScripts(lexicon: Lexicon): ScriptRules {
  return {
    lexicon,
    temporaries: TEMPORARIES,
    refusalOf(_, outline) {
      if (/^pragma foreign_keys\b/.test(outline) && !HARMLESS_PRAGMA.test(outline))
        return 'has no effect in a transaction. To have foreign keys checked at the end, write: pragma defer_foreign_keys = on';
      return /^(?:pragma|attach|detach)\b/.test(outline) && !HARMLESS_PRAGMA.test(outline)
        ? 'would change the connection for good. If that is meant, run it with execute()'
        : undefined;
    },
  };
}
