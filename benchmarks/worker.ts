import type { Contender } from './contender.js';
import { WORKLOADS } from './workloads.js';

// Each library has a process of its own, so that none pays for another's garbage or compiled code.

const { open } = await import(`./contenders/${process.argv[2]}.js`);
const opened = new Map<string, Contender>();

async function answer({ workload, url }: { workload: string; url: string }): Promise<void> {
  if (!opened.has(url)) opened.set(url, await open(url));
  process.send!(await WORKLOADS[workload].run(opened.get(url)!));
}

process.on('message', (message) => void answer(message as never));
process.on('disconnect', () => void Promise.all([...opened.values()].map((contender) => contender.close())));
process.send!('ready');
