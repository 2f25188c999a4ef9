import type { Through } from '../mapping/links.js';
import { isSoftDeleted } from '../mapping/model-facts.js';
import type { IdentityMap } from './identity-map.js';
import { keyOf } from './keys.js';
import { type EntityState, NO_ROW, type Row } from './state.js';

/** A link entity's row that has begun or ceased to link its pair. */
interface LinkChange {
  readonly relation: Through;
  readonly row: Row;
}

/** Tells from the rows of link entities what becomes of the many-to-manys through them. */
export class LinkChanges {
  readonly #ended: LinkChange[] = [];
  readonly #begun: LinkChange[] = [];

  /** Either row may be `NO_ROW`. */
  note({ type }: EntityState, before: Row, after: Row): void {
    const [was, is] = [before, after].map((row) => row !== NO_ROW && !isSoftDeleted(type, row));
    for (const relation of type.linkOf as readonly Through[]) {
      const pair = [...relation.near.targetKey, ...relation.far.targetKey];
      const isUnchanged = (): boolean =>
        pair.some(({ index }) => before[index] === undefined) || keyOf(pair, before) === keyOf(pair, after);
      if (was && is && isUnchanged()) continue;
      if (was) this.#ended.push({ relation, row: before });
      if (is) this.#begun.push({ relation, row: after });
    }
  }

  /** Those that ended come first, since another link may have taken over the pair. */
  report(map: IdentityMap, tell: (relation: Through, ends: EntityState[], isLinked: boolean) => void): void {
    for (const changes of [this.#ended, this.#begun]) {
      const isLinked = changes === this.#begun;
      for (const { relation, row } of changes) {
        const ends = [relation.near, relation.far].flatMap(
          ({ target, targetKey }) => map.find(target, keyOf(targetKey, row)) ?? [],
        );
        if (ends.length === 2 && !(isLinked && ends.some((end) => isSoftDeleted(end.type, end.row))))
          tell(relation, ends, isLinked);
      }
    }
  }
}
