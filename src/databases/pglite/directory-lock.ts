import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { ConnectionError } from '../../errors.js';
import { performance } from '../../util/timers.js';

// A lock that expires by age will not do: PGlite blocks the event loop, so its holder cannot renew one in time.

const CLAIM = /^sluice-(\d+)@(.*)\.[\da-f-]{36}\.lock$/;

function isAlive(path: string, pid: number): boolean {
  if (pid === process.pid) {
    // In a restarted container, the process before this one had the same id.
    const started = performance.timeOrigin + performance.now() - process.uptime() * 1000;
    return (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0) >= started;
  }
  try {
    process.kill(pid, 0);
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/**
 * Claims a data directory and returns the way to give it up. Each process writes its own claim before it looks
 * for others, so two that start together may both give way, but never both go on.
 */
export function lockDirectory(directory: string): () => void {
  const host = encodeURIComponent(hostname());
  const own = `sluice-${process.pid}@${host}.${randomUUID()}.lock`;
  const unlock = (): void => {
    process.off('exit', unlock);
    rmSync(join(directory, own), { force: true });
  };
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, own), '');
  process.on('exit', unlock);

  for (const file of readdirSync(directory)) {
    const claim = file === own ? null : CLAIM.exec(file);
    if (!claim) continue;
    const path = join(directory, file);
    if (claim[2] === host && !isAlive(path, Number(claim[1]))) {
      rmSync(path, { force: true });
      continue;
    }
    unlock();
    throw new ConnectionError(
      `The PGlite directory ${directory} is in use by process ${claim[1]} on ${claim[2]}, and a second user would lose data. ` +
        `Close that database first. If the process is gone, delete ${path}.`,
    );
  }
  return unlock;
}
