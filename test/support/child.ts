import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const at = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Runs a script of this folder in a process of its own. */
export function startChild(script: string, ...args: string[]) {
  const env = { ...process.env, TSX_TSCONFIG_PATH: at('../tsconfig.json') };
  const child = spawn(process.execPath, ['--import', 'tsx', at(script), ...args], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(child, 'close');
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  return {
    lines: () => output.split('\n').slice(0, -1),
    async kill() {
      child.kill('SIGKILL');
      await closed;
    },
  };
}
