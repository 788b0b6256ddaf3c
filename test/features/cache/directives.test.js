import test from 'ava';
import { load } from '../../support/config.js';

const PROXY = 'proxy.reverse.url: "http://127.0.0.1:1/"';
const withPath = (path, top = '') =>
  load(`listen: 8080\n${top}\nhosts: {default: {paths: {/: {${path}}}}}\n`, {}, { checkFiles: false });
const handlersOf = ({ plan }) =>
  plan.hosts[0].paths[0].steps
    .map((index) => plan.steps[index])
    .filter(({ role }) => role === 'handler')
    .map(({ name }) => name);

test('the cache stands just before the last handler, wherever it is written', async (t) => {
  const loaded = await withPath(`cache: ON, mruby.handler: "acl { deny { path == '/a' } }", file.dir: /srv, ${PROXY}`);
  t.deepEqual(handlersOf(loaded), ['mruby.handler', 'file.dir', 'cache', 'proxy.reverse.url']);
});

test('a path with nothing to cache has no step, and no store is started for it', async (t) => {
  const loaded = await withPath('file.dir: /srv', 'cache: ON');
  t.deepEqual([handlersOf(loaded), loaded.plan.services, loaded.messages], [['file.dir'], {}, []]);
});

test('a last handler with an acl is not cached, and a path that asks for it is told', async (t) => {
  const loaded = await withPath(`cache: ON, mruby.handler: "acl { use(proc { [200, {}, []] }) { addr == '::1' } }"`);
  t.deepEqual(handlersOf(loaded), ['mruby.handler']);
  t.regex(loaded.messages.join(), /nothing is cached here/);
});

for (const [value, message] of [
  ['{default-ttl: {206: 1}}', /a status from 200 to 599, except 206/],
  ['{default-ttl: 0}', /a whole number of seconds from 1 to/],
  ['{bypass: {cookies: "a*b"}}', /the name of a cookie, which may end with \*/],
  ['{ignore-query: "a=b"}', /the name of a query parameter/],
  ['{ttl: 1}', /unknown attribute "ttl"/],
]) {
  test(`cache: ${value} is refused`, async (t) =>
    t.regex((await withPath(`cache: ${value}, ${PROXY}`)).messages.join(), message));
}
