/** Stands for a row that has yet to be written. Asking for its `entity` before then throws. */
export abstract class Handle<T = object> {
  // Keeps objects that merely have an `entity` from passing for handles.
  // oxlint-disable-next-line no-unused-private-class-members -- only the compiler uses it
  declare private readonly isHandle: true;

  abstract get entity(): T;
}
