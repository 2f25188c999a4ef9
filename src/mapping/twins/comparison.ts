import { MappingError, quote } from '../../errors.js';
import { printable } from '../../errors/wording.js';
import { nameOf, sourceNameOf } from '../class-names.js';
import { declarationsOf, declaredBy, isEntityClass, lineage, rootOf, variantsOf } from '../declarations.js';
import type { EntityClass } from '../options.js';
import { haveSameCode } from './code.js';
import { firstOf, isSameClass, markAsTwins } from './definitions.js';
import { declaredTableOf, type Outline, outlineOf } from './outline.js';

interface Pair {
  readonly known: EntityClass;
  readonly given: EntityClass;
  /** For a value object: the path of the property that holds it. */
  readonly path?: string | undefined;
}

/** Whether two classes claim the same table, and so are either twins or a mistake. */
export function shareTable(a: EntityClass, b: EntityClass): boolean {
  const table = declaredTableOf(a);
  return table !== undefined && table === declaredTableOf(b);
}

/** Names prove nothing once they are minified. But no bundler makes one readable name of another. */
export function areNamedApart(a: EntityClass, b: EntityClass): boolean {
  const names = [sourceNameOf(a), sourceNameOf(b)];
  return !names.includes(undefined) && names[0] !== names[1];
}

/** Whether `given` came from `defineEntity`, and stands in for a subclass with the methods that nobody has named yet. */
export function awaitsSubclass(known: EntityClass, given: EntityClass): boolean {
  return declaredBy(given)!.isDefinition && !declaredBy(known)!.isDefinition;
}

function firstDifference(known: Outline, given: Outline): string | undefined {
  for (const subject of [...given.facts.keys(), ...known.facts.keys()]) {
    const [there, here] = [known, given].map(({ facts }) => facts.get(subject) ?? 'absent');
    if (here !== there)
      return printable(`${subject} is ${here} in this definition, and ${there} in the other`);
  }
  return undefined;
}

/** Compares two classes, and with them all that they lead to. */
class Comparison {
  readonly #pairs: Pair[] = [];
  /** Base classes and mixins. What they declare is compared as part of the classes that inherit it. */
  readonly #bases: Pair[] = [];

  add({ known, given, path }: Pair): void {
    const isAmong = (pair: Pair): boolean => pair.given === given && isSameClass(pair.known, known);
    if (isSameClass(known, given) || this.#pairs.some(isAmong)) return;
    if (path === undefined && rootOf(known) !== known)
      this.add({ known: rootOf(known), given: rootOf(given) });
    this.#pairs.push({ known: firstOf(known), given, path });
  }

  /** Gives the first difference. If there is none, every pair is from then on known to be twins. */
  settle(): string | undefined {
    for (const pair of this.#pairs) {
      const difference = this.#compare(pair);
      if (difference) return difference;
    }
    for (const { known, given } of [...this.#pairs, ...this.#bases]) markAsTwins(known, given);
    return undefined;
  }

  #compare({ known, given, path }: Pair): string | undefined {
    const name = path ?? nameOf(known);
    const [there, here] = [outlineOf(known, name), outlineOf(given, name)];
    const difference = firstDifference(there, here);
    if (difference) return difference;
    if (lineage(given).some((base) => isSameClass(known, base)) || lineage(known).includes(given))
      return `one of ${nameOf(given)} and ${nameOf(known)} extends the other`;
    if (areNamedApart(known, given) && !haveSameCode(known, given))
      return `${given.name} has another name than ${known.name}, and other methods, rules, filters or functions in its options`;
    for (const [way, target] of here.targets) {
      const within = target.isValueObject ? way : undefined;
      this.add({ known: there.targets.get(way)!.class, given: target.class, path: within });
    }
    this.#addBases(known, given);
    return this.#addVariants(known, given);
  }

  #addBases(known: EntityClass, given: EntityClass): void {
    const [there, here] = [known, given].map((each) => lineage(each).slice(0, -1));
    if (there.length !== here.length) return;
    const propertiesOf = (base: EntityClass): string =>
      JSON.stringify(declarationsOf(base).members.map(({ property }) => property));
    there.forEach((base, i) => {
      const pair = { known: base, given: here[i] };
      if (isEntityClass(base) || isEntityClass(pair.given)) {
        // A variant's bases are compared as variants.
        if (rootOf(known) === known && shareTable(base, pair.given)) this.add(pair);
      } else if (!areNamedApart(base, pair.given) && propertiesOf(base) === propertiesOf(pair.given)) {
        this.#bases.push(pair);
      }
    });
  }

  /** A bundle has only the variants that it imports, so those that it lacks are no difference. */
  #addVariants(known: EntityClass, given: EntityClass): string | undefined {
    const knownVariants = variantsOf(known);
    for (const [variant, value] of variantsOf(given)) {
      const [counterpart] = [...knownVariants].find(([, each]) => each === value) ?? [];
      if (!counterpart)
        return `${nameOf(known)} has the variant ${quote(value)} in this definition, and not in the other`;
      if (!awaitsSubclass(counterpart, variant)) this.add({ known: counterpart, given: variant });
    }
    return undefined;
  }
}

/** Makes twins of two classes and of all that they lead to, or else gives the first difference and changes nothing. */
export function matchTwins(known: EntityClass, given: EntityClass): string | undefined {
  const comparison = new Comparison();
  comparison.add({ known, given });
  return comparison.settle();
}

export function definedDifferently(known: EntityClass, difference: string): MappingError {
  return new MappingError([
    `This definition of ${nameOf(known)} is not an entity of this database, because its mapping differs from the one that connect() was given: ${difference}. ` +
      'If you edited the mapping, migrate the database if it needs that, and restart the server. If these are two different classes, use the one in connect({ entities }).',
  ]);
}
