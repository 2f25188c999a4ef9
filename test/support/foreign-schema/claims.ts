// Keeps a flush free of writes whose result would depend on their order.
import type { Parent } from './rehearsal.js';
import type { Run } from './run.js';

export function canBeParent(run: Run, marker: number) {
  return run.claims.get(marker) !== 'doomed';
}

export function claimParent(run: Run, parent: Parent | undefined) {
  if (parent && !run.claims.has(parent.marker)) run.claims.set(parent.marker, 'parent');
}

export function doom(run: Run, markers: number[]) {
  const family = markers.flatMap((marker) => run.family(marker));
  if (family.some((marker) => run.claims.has(marker))) return false;
  for (const marker of family) run.claims.set(marker, 'doomed');
  return true;
}
