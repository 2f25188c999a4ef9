// A program whose libs lack the symbols of `using` must still compile against these declarations. So they name no
// symbol, and have the method only where the compiler knows one.

type SymbolNamed<Name extends string> =
  SymbolConstructor extends Record<Name, infer Key extends symbol> ? Key : never;

/** `Disposable`, or nothing for a compiler that does not know it. */
export type ForUsing = Record<SymbolNamed<'dispose'>, () => void>;

/** `AsyncDisposable`, likewise. */
export type ForAwaitUsing = Record<SymbolNamed<'asyncDispose'>, () => Promise<void>>;
