import { dirname } from 'node:path';
import test from 'ava';
import { until } from '../../../support/wait.js';
import { SITE, makeCache, sizeOf, startCache } from './cached-server.js';

test.serial('purge removes what it is asked to, from every worker, and nothing else', async (t) => {
  const { fetchOf, command } = await startCache(t, { 'num-threads': 2 });
  const paths = ['/a', '/a/b?size=200000', '/ab?tag=x,news', '/c?tag=newsletter', '/d?vary', '/d?vary'];
  const askAll = async () => {
    const fetches = [];
    for (const [index, path] of paths.entries()) {
      const ask = () => fetchOf(path, { headers: { 'x-kind': index } });
      const first = await ask();
      // New connections reach both workers, so each comes to hold the entry.
      t.deepEqual(await Promise.all([ask(), ask(), ask(), ask()]), [first, first, first, first]);
      fetches.push(first);
    }
    return fetches;
  };
  t.deepEqual(await askAll(), [1, 1, 1, 1, 1, 2]);
  t.is((await command('purge', 'HTTP://Example.Test:80/a', `${SITE}/d?vary`)).stdout, 'purged 3 entries');
  t.deepEqual(await askAll(), [2, 1, 1, 1, 3, 4]);
  const { stdout } = await command('purge', '--prefix', `${SITE}/a/`, '--tag', 'news', '--json');
  t.deepEqual(JSON.parse(stdout), { ok: true, purged: 2 });
  t.deepEqual(await askAll(), [2, 2, 2, 1, 3, 4]);
  t.is((await command('purge', '--all')).stdout, 'purged 6 entries');
  t.deepEqual(await askAll(), [3, 3, 3, 2, 5, 6]);
});

test.serial('a fetch that was under way does not undo a purge, and its client still gets the response', async (t) => {
  const { get, fetchOf, origin, command, fills } = await startCache(t);
  const large = 'hold=body&size=200000';
  const [byUrl, byPrefix, byTag, other] = [`/u?${large}`, `/p/?${large}`, `/t?${large}&tag=x`, `/o?${large}&tag=y`];
  const paths = [byUrl, byPrefix, byTag, '/early?hold=head&tag=x', other];
  const answers = Promise.all(paths.map((path) => get(path)));
  await Promise.all(paths.map(origin.isHeld));
  await until(() => fills().filter((path) => !path.endsWith('.lock') && sizeOf(path) > 0).length === 4);
  t.is((await command('purge', SITE + byUrl, '--prefix', `${SITE}/p/`, '--tag', 'x')).exitCode, 0);
  paths.forEach(origin.letGo);
  t.deepEqual(
    (await answers).map(({ body }) => body.length),
    [200_000, 200_000, 200_000, 100, 200_000],
  );
  t.deepEqual(await Promise.all(paths.map((path) => fetchOf(path))), [2, 2, 2, 2, 1]);
});

test.serial(
  'the status, the metrics and stats give the same counts, and stats works with the server stopped',
  async (t) => {
    const cache = await startCache(t, { 'num-threads': 2 });
    for (const path of ['/a', '/a', '/a', '/b?size=10000']) await cache.get(path);
    const expected = {
      'entries': 2,
      'bytes': 4 * 4096,
      'max-bytes': 2 ** 30,
      'hits': 2,
      'stale-hits': 0,
      'revalidations': 0,
      'misses': 2,
      'bypasses': 0,
      'stores': 2,
      'evictions': 0,
      'errors': 0,
    };
    await until(async () => (await cache.status()).cache[0].bytes === expected.bytes);
    t.deepEqual((await cache.status()).cache, [expected]);
    const { text } = await cache.get('/status/metrics');
    t.regex(text, /^# TYPE h2o_cache_hits_total counter\nh2o_cache_hits_total 2$/m);
    t.regex(text, /^# TYPE h2o_cache_entries gauge\nh2o_cache_entries 2$/m);

    await cache.stop();
    const [json, plain] = await Promise.all([cache.command('stats', '--json'), cache.command('stats')]);
    const { since, ...stats } = JSON.parse(json.stdout);
    t.deepEqual(stats, { ok: true, directory: dirname(cache.root), ...expected });
    t.true(Date.parse(since) <= Date.now());
    t.regex(plain.stdout, /^entries +2\nsize +16 KB of 1 GB\ncounted since .*\nhit ratio +50\.0%$/m);
  },
);

test.serial('the commands say what is wrong', async (t) => {
  const { command, conf, configure } = await makeCache(t);
  const refuses = async (running, status, pattern) => {
    const { exitCode, stderr } = await running;
    t.regex(stderr, pattern);
    t.is(exitCode, status);
  };
  await Promise.all([
    refuses(command('purge'), 2, /say what to purge/),
    refuses(command('purge', '--all', SITE), 2, /--all cannot go with/),
    refuses(command('purge', '/news\x1b'), 2, /expected a whole URL .* got "\/news\\u001b"/),
    refuses(command('purge', '--tag', 'a,b'), 2, /--tag takes one tag/),
    refuses(command('stats'), 1, /has no cache store in .*; the server creates it/),
  ]);
  configure({ hosts: { default: { paths: { '/': { status: 'ON' } } } } });
  const { stdout, exitCode } = await command('purge', '--all', '--json');
  t.deepEqual(
    [JSON.parse(stdout), exitCode],
    [{ ok: false, error: { message: `${conf} does not turn the cache on` } }, 1],
  );
  configure({ 'cache-store': { size: '10KB' } });
  await refuses(command('stats'), 78, /a number of bytes from 1048576 up/);
});
