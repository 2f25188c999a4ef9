// A sequence of steps, and how it is performed.
import { deleteDirectly, insertDirectly, updateDirectly } from './direct-writes.js';
import { flush, HOOKS, reopen } from './flush.js';
import { create, edit, move, relabel, remove, upsert } from './queued-writes.js';
import { find, get, include, load } from './reads.js';
import type { Run } from './run.js';
import { changeUnseen, deleteUnseen, editRedundantly, seed } from './unseen-writes.js';

const ACTIONS = {
  seed,
  get,
  find,
  include,
  load,
  create,
  edit,
  move,
  relabel,
  editRedundantly,
  remove,
  upsert,
  insertDirectly,
  updateDirectly,
  deleteDirectly,
  changeUnseen,
  deleteUnseen,
  flush,
  reopen,
};

/** How often each kind of step comes. */
export const WEIGHTS = {
  get: 3,
  find: 2,
  include: 3,
  load: 2,
  create: 8,
  edit: 6,
  move: 2,
  relabel: 1,
  editRedundantly: 1,
  remove: 5,
  upsert: 5,
  insertDirectly: 2,
  updateDirectly: 2,
  deleteDirectly: 2,
  changeUnseen: 1,
  deleteUnseen: 2,
  flush: 12,
  reopen: 1,
};

export interface Step {
  readonly action: keyof typeof WEIGHTS | 'seed';
  /** Its choices are drawn from these, so that it makes sense in any state. */
  readonly numbers: number[];
}

/** What may happen on any schema, and can be switched off like a feature of one. */
export const SITUATIONS = ['gone-rows', 'ignored-upserts'];

export interface Sequence {
  readonly situations: string[];
  readonly hasHooks: boolean;
  readonly steps: Step[];
}

export async function perform(run: Run, { steps, hasHooks }: Sequence) {
  await run.begin();
  const listeners = [...Object.values(HOOKS), 'afterCommit'].map((hook) => [
    hook,
    ({ entity }) => void run.heard.push({ hook, marker: run.instances.markerOf(entity) }),
  ]);
  const unsubscribe = hasHooks ? run.stage.db.subscribe(Object.fromEntries(listeners)) : undefined;
  try {
    for (const { action, numbers } of steps) {
      run.beginStep(numbers);
      await ACTIONS[action](run);
      run.checkInstances();
    }
    await flush(run);
  } finally {
    unsubscribe?.();
  }
}
