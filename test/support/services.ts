import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { chmod, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir, userInfo } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

export const PROGRAMS = ['redis-server', 'pgbouncer', 'mariadbd', 'pg_ctl', 'postgis'] as const;
/** PostgreSQL and PgBouncer refuse to run as root. */
export const UNPRIVILEGED = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

/** Debian keeps each version's server out of the PATH. */
const POSTGRES_FOLDERS = (existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : [])
  .map((version) => `/usr/lib/postgresql/${version}/bin`)
  .reverse();

export function pathOf(program: string) {
  const folders = [
    ...POSTGRES_FOLDERS,
    ...process.env.PATH!.split(delimiter),
    '/usr/sbin',
    '/usr/local/sbin',
  ];
  return folders.map((folder) => join(folder, program)).find((path) => existsSync(path));
}

/** It is no program, but an extension of the machine's own PostgreSQL. */
function hasPostgis() {
  const server = pathOf('pg_ctl');
  const config = server && join(dirname(realpathSync(server)), 'pg_config');
  if (!config || !existsSync(config)) return false;
  const shared = execFileSync(config, ['--sharedir'], { encoding: 'utf8' }).trim();
  return existsSync(join(shared, 'extension/postgis.control'));
}

export const isMissing = (program: (typeof PROGRAMS)[number]) =>
  program === 'postgis' ? !hasPostgis() : !pathOf(program);

export async function freePort() {
  const probe = createServer();
  await new Promise<void>((resolve) => probe.listen(0, '127.0.0.1', resolve));
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

export async function untilListening(port: number, child: ChildProcess) {
  for (let attempt = 0; attempt < 3000 && child.exitCode === null; attempt++, await sleep(20)) {
    const socket = connect(port, '127.0.0.1');
    const isOpen = await once(socket, 'connect').then(Boolean, () => false);
    socket.destroy();
    if (isOpen) return;
  }
  throw new Error(`${child.spawnfile} did not start`);
}

/** A server in a folder of its own, on a free port of loopback. It can be stopped and started again. */
async function startService(
  program: string,
  prepare: (home: string, port: number) => Promise<string[]>,
  user = {},
) {
  const home = await mkdtemp(join(tmpdir(), `sluice-${program}-`));
  await chmod(home, 0o755);
  const port = await freePort();
  const args = await prepare(home, port);
  let child: ChildProcess | undefined;
  const service = {
    port,
    async start() {
      child = spawn(pathOf(program)!, args, { cwd: home, stdio: 'ignore', ...user });
      await untilListening(port, child);
    },
    signal: (signal: NodeJS.Signals) => child!.kill(signal),
    async stop() {
      if (child?.kill('SIGKILL')) await once(child, 'exit');
      child = undefined;
    },
    async dispose() {
      await service.stop();
      await rm(home, { recursive: true, force: true });
    },
  };
  await service.start();
  return service;
}

/** `settings` are lines of redis.conf. */
export async function startRedis(settings: string[] = [], flags: string[] = []) {
  const service = await startService('redis-server', async (home, port) => {
    const lines = ['bind 127.0.0.1', `port ${port}`, 'save ""', 'repl-diskless-sync-delay 0', ...settings];
    await writeFile(join(home, 'redis.conf'), `${lines.join('\n')}\n`);
    return [join(home, 'redis.conf'), ...flags];
  });
  return { ...service, url: `redis://127.0.0.1:${service.port}` };
}

/** In transaction mode, handing out its server connections in turn, so that whatever a client leaves on one shows. */
export async function startPgBouncer(serverUrl: string, schema: string, settings: string[] = []) {
  const { hostname, port, pathname, username, password } = new URL(serverUrl);
  const target = `host=${hostname} port=${port || 5432} dbname=${pathname.slice(1)} user=${username}${password && ` password=${password}`}`;
  const service = await startService(
    'pgbouncer',
    async (home, own) => {
      const lines = [
        '[databases]',
        `pooled = ${target} connect_query='set search_path = ${schema}'`,
        '[pgbouncer]',
        'listen_addr = 127.0.0.1',
        `listen_port = ${own}`,
        'unix_socket_dir =',
        'auth_type = any',
        'pool_mode = transaction',
        'server_round_robin = 1',
        'min_pool_size = 3',
        ...settings,
      ];
      await writeFile(join(home, 'pgbouncer.ini'), `${lines.join('\n')}\n`);
      return ['pgbouncer.ini'];
    },
    UNPRIVILEGED,
  );
  return { ...service, url: `postgres://app@127.0.0.1:${service.port}/pooled` };
}

export async function startMariaDb(settings: string[] = []) {
  const service = await startService('mariadbd', async (home, port) => {
    const shared = [
      '--no-defaults',
      `--datadir=${join(home, 'data')}`,
      // A server that starts clears its temporary folder, which must not be another's.
      `--tmpdir=${home}`,
      `--user=${userInfo().username}`,
      '--innodb-log-file-size=32M',
    ];
    await promisify(execFile)(pathOf('mariadb-install-db')!, [
      ...shared,
      '--auth-root-authentication-method=normal',
    ]);
    return [
      ...shared,
      '--bind-address=127.0.0.1',
      `--port=${port}`,
      `--socket=${join(home, 'socket')}`,
      '--innodb-flush-log-at-trx-commit=0',
      '--innodb-flush-method=nosync',
      '--innodb-file-per-table=0',
      '--debug-no-sync',
      ...settings,
    ];
  });
  return { ...service, url: `mysql://root@127.0.0.1:${service.port}/test` };
}
