// The two sides of `import 'sluice-orm/strict'`. Both are global, so that they reach every copy of the package.

declare global {
  /** Gains the member `strict` in a program that imports `sluice-orm/strict`. */
  interface SluiceSwitches {}
}

interface Compilation {
  /**
   * Sluice's own source is compiled together with the switch, and must not obey it. Declarations lack this member.
   *
   * @internal
   */
  readonly ofSource: true;
}

/** Whether the program that is being compiled imports `sluice-orm/strict`. */
export type IsStrict = 'ofSource' extends keyof Compilation
  ? false
  : 'strict' extends keyof SluiceSwitches
    ? true
    : false;

/** No value fits this type, so the compiler prints `Why`. */
export type Refused<Why extends string> = { readonly [Reason in Why]: never };

const FLAG = Symbol.for('sluice-orm.strict');

/** Whether `sluice-orm/strict` has been imported. Ask at each use, since the import may come late. */
export function isStrict(): boolean {
  return FLAG in globalThis;
}

export function switchToStrict(): void {
  Object.defineProperty(globalThis, FLAG, { value: true, configurable: true });
}
