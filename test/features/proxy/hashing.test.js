import test from 'ava';
import { hashText, score } from '../../../dist/core/features/proxy/hashing.js';
import { startBackend } from '../../support/backends.js';
import { load } from '../../support/config.js';
import { startSite } from '../../support/site.js';

async function startGroup(t, hash) {
  const backends = await Promise.all(
    ['a', 'b', 'c'].map((name) => startBackend(t, (_, response) => response.end(name))),
  );
  const serve = (list) =>
    startSite(t, {
      'trusted-proxies': ['127.0.0.1'],
      'paths': { '/': { 'proxy.reverse.url': { backends: list.map(({ url }) => url), balancer: { hash } } } },
    });
  return { backends, serve };
}

const keepsClients = test.macro(async (t, hash, headersOf) => {
  const { backends, serve } = await startGroup(t, hash);
  const ask = ({ get }, round) =>
    Promise.all(Array.from({ length: 60 }, async (_, i) => (await get('/', { headers: headersOf(i, round) })).text));
  const site = await serve(backends);
  const first = await ask(site, 1);
  t.is([...new Set(first)].sort().join(''), 'abc');
  t.deepEqual(await ask(await serve(backends.toReversed()), 2), first);
  await backends[1].close();
  const after = await ask(site, 3);
  t.deepEqual(
    after.filter((_, i) => first[i] !== 'b'),
    first.filter((name) => name !== 'b'),
  );
  t.is([...new Set(after)].sort().join(''), 'ac');
});

test('an address stays with its backend, and moves only if that goes', keepsClients, 'address', (i) => ({
  'x-forwarded-for': `10.0.0.${i}`,
}));
test('so does the value of a header', keepsClients, { header: 'X-User' }, (i) => ({ 'x-user': `user${i}` }));
test('so does the value of a cookie, whatever the other cookies', keepsClients, { cookie: 'id' }, (i, round) => ({
  cookie: `xid=${round}; id=${i}; z=${round}`,
}));

test('requests with no key take turns', async (t) => {
  const { backends, serve } = await startGroup(t, { cookie: 'id' });
  const { get } = await serve(backends);
  t.is((await get('/')).text + (await get('/')).text + (await get('/')).text, 'abc');
});

test('the shares of the keys follow the weights', (t) => {
  const weights = [1, 2, 5];
  const counts = [0, 0, 0];
  for (let i = 0; i < 16_000; i++) {
    const key = hashText(`10.0.${i >> 8}.${i & 255}`);
    const scores = weights.map((weight, index) => score(key, hashText(`http://127.0.0.1:300${index}/`), weight));
    counts[scores.indexOf(Math.max(...scores))]++;
  }
  t.deepEqual(
    counts.map((count) => Math.round(count / 500)),
    [4, 8, 20],
  );
});

test('a hash needs exactly one key', async (t) => {
  for (const hash of ['ip', '{}', '{header: a, cookie: b}', '{header: "a b"}']) {
    const path = `{proxy.reverse.url: {backends: "http://127.0.0.1:1/", balancer: {hash: ${hash}}}}`;
    t.regex((await load(`listen: 8080\nhosts: {a: {paths: {/: ${path}}}}`)).found.join(), /^\S+ error invalid-value$/);
  }
});
