// The built `h2o` with a cache in front of a node:http backend.
import { existsSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startBackend } from '../../../support/backends.js';
import { request } from '../../../support/clients.js';
import { ANY_PORT, LEAN } from '../../../support/deploy.js';
import { patternBytes, tempDir } from '../../../support/files.js';
import { childrenOf, runH2o, startH2o } from '../../../support/h2o.js';
import { until } from '../../../support/wait.js';

/** The URL of every request starts with this, whatever the server's port. */
export const SITE = 'http://example.test';

/**
 * The backend's responses are fresh for an hour, and `x-fetch` says which fetch of that URL made each. The query may
 * have `size`, `tag`, `vary` and `age` (the lifetime). With `hold=head` or `hold=body`, the first fetch stops before its
 * head or in the middle of its body, until `letGo` is called with the URL.
 */
async function startOrigin(t) {
  const fetches = new Map();
  const held = new Map();
  const backend = await startBackend(t, async ({ url, method, headers }, response) => {
    if (method !== 'GET') return void response.end();
    const query = new URL(url, SITE).searchParams;
    const count = fetches.set(url, (fetches.get(url) ?? 0) + 1).get(url);
    const pause = (where) => query.get('hold') === where && count === 1 && new Promise((go) => held.set(url, go));
    const body = patternBytes(Number(query.get('size') ?? 100));
    await pause('head');
    const isUnchanged = headers['if-none-match'] === '"1"';
    response.writeHead(isUnchanged ? 304 : 200, {
      'cache-control': `max-age=${isUnchanged ? 3600 : (query.get('age') ?? 3600)}`,
      'etag': '"1"',
      'x-fetch': count,
      ...(!isUnchanged && { 'content-length': body.length }),
      ...(query.has('tag') && { 'cache-tag': query.get('tag') }),
      ...(query.has('vary') && { 'vary': 'x-kind', 'x-kind': headers['x-kind'] }),
    });
    if (isUnchanged) return void response.end();
    response.write(body.subarray(0, body.length / 2));
    await pause('body');
    response.end(body.subarray(body.length / 2));
  });
  return {
    url: backend.url,
    fetchesOf: (url) => fetches.get(url) ?? 0,
    isHeld: (url) => until(() => held.has(url), `the backend to be asked for ${url}`),
    letGo: (url) => held.get(url)(),
  };
}

/** Writes a configuration and starts nothing. `store` is the value of `cache-store`. */
export async function makeCache(t, { store = { directory: tempDir() }, ...settings } = {}) {
  const origin = await startOrigin(t);
  const conf = join(tempDir(), 'h2o.conf');
  const paths = { '/': { 'proxy.reverse.url': `${origin.url}/`, 'cache': 'ON' }, '/status': { status: 'ON' } };
  const configure = (changes) =>
    writeFileSync(
      conf,
      JSON.stringify({
        'listen': ANY_PORT,
        'num-threads': 1,
        'cache-store': store,
        'hosts': { default: { paths } },
        ...settings,
        ...changes,
      }),
    );
  configure();
  const root = store.directory && join(store.directory, 'v1');
  return {
    origin,
    conf,
    root,
    configure,
    command: (name, ...args) => runH2o(['cache', name, '-c', conf, ...args], LEAN),
    entries: () => filesIn(root, /^[0-9a-f]{3}\/./),
    fills: () => filesIn(root, /^fills\/[0-9a-f]{32}/),
    async start(options = {}) {
      const server = await startH2o(t, ['-c', conf], { ...LEAN, ...options });
      const get = (path, { headers, ...rest } = {}) =>
        request(server.url, path, { headers: { host: 'example.test', ...headers }, ...rest });
      /** The number of the fetch that the answer came from. */
      const fetchOf = async (path, more) => Number((await get(path, more)).headers['x-fetch']);
      const status = async () => JSON.parse((await get('/status/json')).text);
      return { ...server, get, fetchOf, status };
    },
  };
}

export async function startCache(t, settings, options) {
  const cache = await makeCache(t, settings);
  return { ...cache, ...(await cache.start(options)) };
}

export function findEvictor(master) {
  return childrenOf(master).find((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('evictor-main.js'));
}

/** 0 for a file that has gone. */
export function sizeOf(path) {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

function filesIn(root, pattern) {
  const names = existsSync(root) ? readdirSync(root, { recursive: true }) : [];
  return names.filter((name) => pattern.test(name)).map((name) => join(root, name));
}
