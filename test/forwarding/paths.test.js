import test from 'ava';
import fc from 'fast-check';
import { joinTarget, mountOf, restOfPath } from '../../dist/core/forwarding/paths.js';
import { normalisePath } from '../../dist/core/http/url.js';
import { startBackend } from '../support/backends.js';
import { startSite } from '../support/site.js';

let backend;
let site;

test.before(async () => {
  backend = await startBackend(null, ({ url, headers }, response) =>
    response.writeHead(200, headers.to ? { location: headers.to } : {}).end(url),
  );
  const to = (path) => ({ 'proxy.reverse.url': backend.url + path });
  const unmerged = (path) => ({ ...to(path), 'proxy.merge-slashes': false });
  site = await startSite(null, {
    paths: {
      '/a': to('/x'),
      '/b/': to('/x'),
      '/c': to('/x/'),
      '/e': to(''),
      '/q': to('/x?k=1'),
      '/é z': to('/x'),
      '/': to('/r/'),
      '/store': unmerged('/x'),
      '/whole': unmerged('/'),
    },
  });
});
test.after.always(() => Promise.all([site.close(), backend.close()]));

const forwards = test.macro({
  title: (_, path, expected) => `${path} gives ${expected}`,
  async exec(t, path, expected) {
    const { status, text } = await site.get(path);
    t.is(status === 200 ? text : status, expected);
  },
});

test(forwards, '/a', '/x');
test(forwards, '/a/', '/x/');
test(forwards, '/a?z=/../%2F', '/x?z=/../%2F');
test(forwards, '/b/', '/x/');
test(forwards, '/c', '/x/');
test(forwards, '/c/k', '/x/k');
test(forwards, '/e?z', '/?z');
test(forwards, '/q/k?z', '/x/k?k=1&z');
test(forwards, '/%C3%A9%20z/k', '/x/k');
test(forwards, '/a/g%2Fh:i@%41%zz+', '/x/g%2Fh:i@%41%zz+');
test(forwards, '/a/http://k//', '/x/http://k//');
test(forwards, '/a/a..b/...', '/x/a..b/...');
test(forwards, '//%61/k', '/x/k');
test(forwards, '/a%2Fk', '/x/k');
test(forwards, '/a/../a/k%2Fl', '/x/k%2Fl');
test(forwards, '/a/%2e%2E/a/k', '/x/k');
test(forwards, '/a/..%2fa/k', '/x/k');
test(forwards, '/a/k%2Fl/../../m', '/x/m');
test(forwards, '/a/k/..', '/x/');
test(forwards, '/a/../../k', '/r/k');
test(forwards, '/a/%252e%252e/k', '/x/%252e%252e/k');
test(forwards, '/a/..#/k', '/x/..%23/k');
test(forwards, '/a/k\\l', '/x/k%5Cl');
test(forwards, '/e//k/admin', '/k/admin');
test(forwards, '/e%2F/k/admin', '/k/admin');
test(forwards, '/e/.//k/admin', '/k/admin');
test(forwards, '/e/\\k/admin', '/%5Ck/admin');
test(forwards, '///k//l///?m//', '/r/k/l/?m//');
test(forwards, '/a/queues/%2F/k', '/x/queues/%2F/k');
test(forwards, '/a/k/l/..%2Fm', '/x/k/m');
test(forwards, '/a/k/.%2fm', '/x/k/m');
test(forwards, '/a/k%2Fl%2F..%2Fm', '/x/k%2Fm');
test(forwards, '/store//k//l', '/x//k//l');
test(forwards, '/whole//k//l', '/k//l');
test(forwards, '/k;v=1/l', '/r/k;v=1/l');
test(forwards, '/a/k;v=1', '/x/k;v=1');
test(forwards, '/a;v=1/k', 400);
test(forwards, '/;/a/k', 400);
test(forwards, '/.;/a', 400);
test(forwards, '/a\\k', 400);
test(forwards, '/%5Ca', 400);
test(forwards, '/a/..;/k', 400);
test(forwards, '/a/..\\k', 400);
test(forwards, '/a/k%5c%2e%2e%5C..', 400);

const rewrites = test.macro({
  title: (_, path, location, expected) => `Location ${location} under ${path} gives ${expected}`,
  async exec(t, path, location, expected) {
    const fill = (text) => text.replace('BACKEND', backend.authority);
    t.is(
      (await site.get(path, { headers: { host: 'shop.test', to: fill(location) } })).headers.location,
      fill(expected),
    );
  },
});

test(rewrites, '/a', 'http://BACKEND/x/k?q#f', 'http://shop.test/a/k?q#f');
test(rewrites, '/a', 'HTTP://BACKEND/x?q', 'http://shop.test/a?q');
test(rewrites, '/b/', 'http://BACKEND/x/k', 'http://shop.test/b/k');
test(rewrites, '/c', 'http://BACKEND/x/k', 'http://shop.test/c/k');
test(rewrites, '/e', 'http://BACKEND', 'http://shop.test/e/');
test(rewrites, '/', 'http://BACKEND/r/k', 'http://shop.test/k');
test(rewrites, '/%C3%A9%20z', 'http://BACKEND/x/k', 'http://shop.test/%C3%A9%20z/k');
test(rewrites, '/a', 'http://BACKEND/xk', 'http://BACKEND/xk');
test(rewrites, '/a', 'https://BACKEND/x/k', 'http://shop.test/a/k');
test(rewrites, '/a', 'http://BACKEND@other.test/x/k', 'http://BACKEND@other.test/x/k');
test(rewrites, '/a', '/x/k', '/x/k');

test('however a path is spelt, backends of each kind read it as the one that was matched, inside their prefix', (t) => {
  const piece = fc.constantFrom(
    '/',
    '/',
    '/',
    '%2F',
    '%2f',
    '.',
    '..',
    '..',
    '%2e',
    '%2E%2e',
    'a',
    'a',
    '%61',
    'k',
    ';',
    '\\',
    '%5c',
    '#',
    '%',
    '%25',
  );
  let forwarded = 0;
  fc.assert(
    fc.property(fc.constantFrom('/a', '/a/', '/a/a', '/'), fc.array(piece, { maxLength: 12 }), (prefix, pieces) => {
      const target = `/a/${pieces.join('')}`;
      const path = normalisePath(target);
      const stem = prefix.replace(/\/$/, '');
      const rest =
        path === prefix || path.startsWith(`${stem}/`)
          ? restOfPath({ request: { target, path, query: '' }, route: { prefix } })
          : null;
      if (rest === null) return;
      forwarded++;
      const sent = joinTarget(mountOf('/x'), rest, '');
      t.is(normalisePath(sent), `/x${path.slice(stem.length)}`);
      t.is(new URL(sent, 'http://backend').pathname, sent);
      const atRoot = joinTarget(mountOf('/'), rest, '');
      t.is(new URL(atRoot, 'http://backend').href, `http://backend${atRoot}`);
      t.regex(normalisePath(sent.replace(/;[^/]*/g, '').replace(/%5c/gi, '/')), /^\/x(\/|$)/);
    }),
    { seed: 5, numRuns: 5000 },
  );
  t.true(forwarded > 2000);
});
