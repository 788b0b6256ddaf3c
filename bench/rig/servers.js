// Starts each server with one worker, pinned to the first core, on loopback alone.
import { existsSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { execa, execaSync } from 'execa';
import { freePort, rawConnection } from '../../test/support/clients.js';
import { tempDir } from '../../test/support/files.js';
import { CLI, writeConfig } from '../../test/support/h2o.js';
import { until } from '../../test/support/wait.js';

export const SERVER_CORE = '0';
export const LOAD_CORE = '1';

/** Each gives a command line from the scenario's settings for it, a port and, for TLS, the `ssl` attribute. */
const SERVERS = {
  'h2o-ts': buildAt(CLI),
  'h2o': { program: '/usr/bin/h2o', args: (...given) => ['-c', h2oConfig(...given)] },
  'nginx': { program: '/usr/sbin/nginx', args: nginxArgs },
  'caddy': { program: '/usr/bin/caddy', args: caddyArgs },
};

export const SERVER_NAMES = Object.keys(SERVERS);

/** Adds another build of this project, in the checkout at `directory`, as the server named "baseline". */
export function addBaseline(directory) {
  SERVERS.baseline = buildAt(resolve(directory, 'dist/cli.js'));
  SERVER_NAMES.splice(1, 0, 'baseline');
}

/** Makes another build of H2O the server named "h2o". */
export function useH2o(program) {
  if (!existsSync(program)) throw new Error(`${program} does not exist`);
  SERVERS.h2o.program = resolve(program);
}

export function describeH2o() {
  return execaSync(SERVERS.h2o.program, ['--version']).stdout.split('\n', 1)[0];
}

export function isInstalled(name) {
  return existsSync(SERVERS[name].program);
}

/** Debian's H2O and nginx have no HTTP/3. */
export function hasHttp3(name) {
  if (name !== 'h2o') return name !== 'nginx';
  return !/version 2\.[0-2]\./.test(describeH2o());
}

/** With `http3`, it also listens for QUIC on the same port. */
export async function startServer(name, settings, { ssl, http3 = false, core = SERVER_CORE, flags = [] } = {}) {
  const port = await freePort();
  const { program, args } = SERVERS[name];
  const home = tempDir();
  const child = execa('taskset', ['-c', core, program, ...args(settings, port, ssl, http3), ...flags], {
    reject: false,
    all: true,
    env: { XDG_DATA_HOME: home, XDG_CONFIG_HOME: home },
  });
  let failure;
  child.then((result) => (failure = result.all));
  await until(async () => {
    if (failure !== undefined) throw new Error(`${name} did not start:\n${failure}`);
    const { socket, closed } = rawConnection(port);
    let connected = false;
    socket.on('connect', () => (connected = Boolean(socket.destroy())));
    await closed;
    return connected;
  }, `${name} to listen`);
  return {
    name,
    pid: child.pid,
    port,
    origin: `${ssl ? 'https' : 'http'}://127.0.0.1:${port}`,
    stop: () => (child.kill(), child),
  };
}

function buildAt(command) {
  const nodeFlags = process.env.BENCH_NODE_FLAGS?.split(' ') ?? [];
  return { program: process.execPath, args: (...given) => [...nodeFlags, command, '-c', h2oConfig(...given)] };
}

/** `paths` is short for one host with those paths. */
function h2oConfig({ paths, ...rest }, port, ssl, http3) {
  const listen = { host: '127.0.0.1', port, ssl };
  return writeConfig({
    'listen': http3 ? [listen, { ...listen, type: 'quic' }] : listen,
    'num-threads': 1,
    'max-connections': 15_000,
    'hosts': { default: { paths } },
    ...rest,
  });
}

function nginxArgs({ http = '', server }, port, ssl) {
  const directory = tempDir();
  const tls = ssl
    ? `ssl_certificate ${ssl['certificate-file']}; ssl_certificate_key ${ssl['key-file']}; ssl_protocols TLSv1.3;`
    : '';
  writeFileSync(
    join(directory, 'nginx.conf'),
    `daemon off; worker_processes 1; pid ${directory}/pid; events { worker_connections 15000; }
    http { access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000000; open_file_cache max=2000; ${http}
      server { listen 127.0.0.1:${port} ${ssl ? 'ssl http2' : ''}; ${tls} ${server} } }`,
  );
  return ['-e', 'stderr', '-c', join(directory, 'nginx.conf')];
}

function caddyArgs(site, port, ssl, http3) {
  const tls = ssl ? `tls ${ssl['certificate-file']} ${ssl['key-file']}` : '';
  const text =
    `{\nadmin off\nauto_https off\nocsp_stapling off\nservers {\nprotocols h1 h2${http3 ? ' h3' : ''}\n}\n}\n` +
    `${ssl ? 'https' : 'http'}://:${port} {\nbind 127.0.0.1\n${tls}\n${site}\n}\n`;
  return ['run', '--adapter', 'caddyfile', '--config', join(tempDir({ Caddyfile: text }), 'Caddyfile')];
}
