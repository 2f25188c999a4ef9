// Tools that choose the files of a deployment by tracing imports must find these packages, and bundlers must not. Hence:
// - webpack is told to leave each import as it is, and Next.js then traces webpack's output.
// - The build moves each name into a variable, which tracers evaluate and esbuild does not.
// - Turbopack traces nothing that it is told to ignore. It drops a branch instead, and knows `NEXT_RUNTIME` only where it bundles.

type Import = () => Promise<unknown> | undefined;

/** For each package that is never bundled, an `import()` that tracers follow. It gives nothing in a dropped branch. */
export const TRACED_IMPORTS: Partial<Record<string, Import>> = {
  // Next.js itself keeps this package out of Turbopack's bundle.
  'better-sqlite3': () =>
    import(
      /* webpackIgnore: true */ /* turbopackIgnore: false */ /* turbopackOptional: true */ /* @vite-ignore */ 'better-sqlite3'
    ),
  '@electric-sql/pglite': () =>
    process.env.TURBOPACK && process.env.NEXT_RUNTIME
      ? undefined
      : import(
          /* webpackIgnore: true */ /* turbopackIgnore: false */ /* @vite-ignore */ '@electric-sql/pglite'
        ),
  '@electric-sql/pglite-pgvector': () =>
    process.env.TURBOPACK && process.env.NEXT_RUNTIME
      ? undefined
      : import(
          /* webpackIgnore: true */ /* turbopackIgnore: false */ /* @vite-ignore */ '@electric-sql/pglite-pgvector'
        ),
  'tsx/esm/api': () =>
    process.env.TURBOPACK && process.env.NEXT_RUNTIME
      ? undefined
      : import(/* webpackIgnore: true */ /* turbopackIgnore: false */ /* @vite-ignore */ 'tsx/esm/api'),
  'tsx/cjs/api': () =>
    process.env.TURBOPACK && process.env.NEXT_RUNTIME
      ? undefined
      : import(/* webpackIgnore: true */ /* turbopackIgnore: false */ /* @vite-ignore */ 'tsx/cjs/api'),
};
