// Access rules, each compiled and in the VM.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import ava from 'ava';
import { clientOf } from '../../../dist/core/features/ruby/request-facts.js';
import { Fields } from '../../../dist/core/http/fields.js';
import { tempDir } from '../../support/files.js';
import { handledBy } from '../../support/handler.js';
import { inBothEngines, startRubySite } from '../../support/ruby.js';

const passwords = join(
  tempDir({ users: `ann:{SHA}${createHash('sha1').update('sé:cret').digest('base64')}\n` }),
  'users',
);
const passed = handledBy((request) => ({ body: `passed ${request.env('REMOTE_USER') ?? ''}`.trim() }));
const WHO = 'acl { respond(201) { addr == header("x-is") && addr(false) == "127.0.0.1" } }';
const RULES = {
  path: 'acl { deny { path.start_with?("/admin") } }',
  who: WHO,
  trusting: WHO,
  distrusting: WHO,
  blocks: `require "trie_addr.rb"
    office = TrieAddr.new.add(["192.0.2.0/24", "2001:db8::/32"])
    office.add("198.51.100.7")
    acl { allow { office.match?(addr) }; deny }`,
  password: `Htpasswd.new("${passwords}", "a \\"realm\\"")`,
  missing: `Htpasswd.new("${passwords}.none", "r")`,
  some: `acl { use(Htpasswd.new("${passwords}", "r")) { path == "/private" } }`,
};
const TRUSTED = { trusting: ['127.0.0.1', '203.0.113.0/24'], distrusting: '10.0.0.1' };
const detector = (options) => ({
  'mruby.handler': `require "dos_detector.rb"\nDoSDetector.new(${options})`,
  ...passed,
});

inBothEngines(({ engine, test }) => {
  let site;
  test.before(async () => {
    const paths = Object.entries(RULES).map(([name, code]) => [
      `/${name}`,
      { 'trusted-proxies': TRUSTED[name], 'mruby.handler': code, ...passed },
    ]);
    const strategy = (options) => `strategy: DoSDetector::CountingStrategy.new(${options})`;
    site = await startRubySite(null, engine, {
      paths: {
        ...Object.fromEntries(paths),
        '/dos': detector(strategy('threshold: 3, period: 1000')),
        '/dos-peer': detector(
          `${strategy('threshold: 2, period: 1000')}, forwarded: false, callback: lambda { |_, detected, ip| [200, ` +
            '{}, ["#{detected} #{ip}"]] }',
        ),
        '/dos-small': detector(`${strategy('threshold: 2, period: 1000')}, cache_size: 2`),
        '/dos-clock': {
          'mruby.handler': `s, client = DoSDetector::CountingStrategy.new(period: 10, threshold: 2, ban_period: 100), {}
      proc { [200, {}, [[0, 10, 19, 50, 118, 129].map { |now| s.detect?(client, 1000 + now, {})[0] }.join(" ")]] }`,
        },
      },
    });
  });
  test.after.always(() => site?.close());

  const from = (address, more) => ({ headers: { 'x-forwarded-for': address, ...more } });
  const statuses = async (requests) => {
    const all = [];
    for (const [path, options] of requests) all.push((await site.get(path, options)).status);
    return all;
  };

  test('no spelling of a path passes a rule on it', async (t) => {
    for (const path of [
      '/admin',
      '/%61dmin',
      '//admin',
      '/x/../admin',
      '/./admin/',
      '/%2fadmin',
      '/x/%2e%2e/admin',
      '/../path/admin',
    ]) {
      t.like(await site.get(`/path${path}`), { status: 403, text: 'Forbidden' }, path);
    }
    t.is((await site.get('/path/admin/../public')).text, 'passed');
  });

  test('addr is the last address that a trusted proxy wrote', async (t) => {
    const cases = [
      ['who', '127.0.0.1, 203.0.113.9', '203.0.113.9'],
      ['who', '127.0.0.1, 203.0.113.9, 10.0.0.2', '203.0.113.9'],
      ['who', '192.168.0.9', '192.168.0.9'],
      ['who', 'nonsense', '127.0.0.1'],
      ['who', '2001:DB8:0::1', '2001:db8::1'],
      ['trusting', '192.0.2.1, 10.0.0.2, 203.0.113.9', '10.0.0.2'],
      ['distrusting', '203.0.113.9', '127.0.0.1'],
    ];
    for (const [name, header, client] of cases)
      t.is((await site.get(`/${name}`, from(header, { 'x-is': client }))).status, 201, `${name} ${header}`);
    t.is((await site.get('/who', { headers: { 'x_forwarded_for': '192.0.2.1', 'x-is': '192.0.2.1' } })).text, 'passed');
  });

  test('TrieAddr matches IPv4 and IPv6', async (t) => {
    const addresses = [
      '192.0.2.255',
      '198.51.100.7',
      '2001:db8:ffff::1',
      '::ffff:192.0.2.1',
      '192.0.3.0',
      '198.51.100.8',
      '2001:db9::1',
    ];
    t.deepEqual(
      await statuses(addresses.map((address) => ['/blocks', from(address)])),
      [200, 200, 200, 200, 403, 403, 403],
    );
  });

  test('Htpasswd lets in only a known user, and names them', async (t) => {
    const path = '/password';
    t.like(await site.get(path), {
      status: 401,
      text: 'Authorization Required',
      headers: { 'www-authenticate': 'Basic realm="a \\"realm\\""' },
    });
    t.is((await site.get(path, { auth: 'ann:sé:cret' })).text, 'passed ann');
    t.deepEqual(
      await statuses([
        [path, { auth: 'ann:wrong' }],
        [path, { auth: 'bob:sé:cret' }],
        [`${path}/%2ehtpasswd`, { auth: 'ann:sé:cret' }],
        ['/missing', { auth: 'ann:sé:cret' }],
        ['/some/public'],
        ['/some/private'],
      ]),
      [401, 401, 404, 500, 200, 401],
    );
  });

  test('DoSDetector bans each client by itself, which cannot be escaped by forging an address', async (t) => {
    const clients = ['192.0.2.1', '192.0.2.1', '192.0.2.2', '192.0.2.1', '192.0.2.9, 192.0.2.1', '192.0.2.2'];
    t.deepEqual(await statuses(clients.map((client) => ['/dos', from(client)])), [200, 200, 200, 403, 403, 200]);
  });

  test('DoSDetector takes forwarded, callback and cache_size', async (t) => {
    t.deepEqual(
      [(await site.get('/dos-peer', from('192.0.2.1'))).text, (await site.get('/dos-peer', from('192.0.2.2'))).text],
      ['false 127.0.0.1', 'true 127.0.0.1'],
    );
    t.deepEqual(
      await statuses([1, 2, 1, 3, 1, 2].map((host) => ['/dos-small', from(`192.0.2.${host}`)])),
      [200, 200, 403, 200, 403, 200],
    );
  });

  test('counts and bans run out', async (t) => {
    t.is((await site.get('/dos-clock')).text, 'false false true true true false');
  });
});

ava('without trusted-proxies, only a loopback, private or Unix-socket peer is believed', (t) => {
  const headers = new Fields();
  headers.add('x-forwarded-for', '192.0.2.1');
  const believed = (address) =>
    clientOf({ request: { headers }, connection: { remote: () => ({ address }) } }, false) === '192.0.2.1';
  t.deepEqual(
    ['', '127.8.0.1', '10.0.0.1', '172.31.0.1', '192.168.0.1', '::1', 'fd00::1'].filter((peer) => !believed(peer)),
    [],
  );
  t.deepEqual(['203.0.113.9', '172.32.0.1', '100.64.0.1', '2001:db8::1'].filter(believed), []);
});
