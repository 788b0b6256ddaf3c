// Compiled rules are held to the answers of Ruby itself.
import http from 'node:http';
import fc from 'fast-check';
import { AddressSet, parseBlock } from '../../../dist/core/net/cidr.js';
import { loadConfig } from '../../../dist/core/plan/load.js';
import { onlyInVm, rubyTest as test, showing } from '../../support/ruby.js';
import { startSite } from '../../support/site.js';

const seed = Number(process.env.H2O_TEST_SEED ?? 20_160_105);
const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed, numRuns });
const of = (...values) => fc.constantFrom(...values);
const joined = (part, maxLength, minLength = 0) =>
  fc.array(part, { minLength, maxLength }).map((parts) => parts.join(''));
/** A template whose holes are arbitraries. */
const code = (strings, ...holes) => fc.tuple(...holes).map((values) => String.raw({ raw: strings }, ...values));

const atom = of(...String.raw`a b A B z 1 - \/ \. . \d \w \W \s \h \n [a-c] [^a] [\d.] (a|b) (?:ab|^a)`.split(' '));
const patternPart = fc.oneof(
  { weight: 4, arbitrary: code`${atom}${of('', '', '*', '+', '?', '{2}')}` },
  of('^', '$', '\\A', '\\z', '\\b', '|'),
);
const known = fc.tuple(joined(patternPart, 4, 1), of('', 'i', 'm', 'im'));

const literal = of(
  '""',
  '"/a"',
  "'/a/b'",
  '"a"',
  '"A"',
  '"é"',
  '"É"',
  '"GET"',
  '"POST"',
  '"127.0.0.1"',
  '"192.0.2."',
  '"3"',
  '"\\n"',
  '"a, b"',
  'word',
);
const fact = of(
  'addr',
  'addr(false)',
  'addr(true)',
  'path',
  'path()',
  'method',
  'user_agent',
  ...['X-A', 'x_a', 'Host', 'cookie', 'content-length', 'Content-Type'].map((name) => `header("${name}")`),
);
const text = fc.oneof({ weight: 4, arbitrary: fact }, code`${fact}.${of('downcase', 'upcase')}`);
const regexp = fc.oneof(
  known.map(([source, flags]) => `/${source}/${flags}`),
  of('expression', '%r{^/a/}'),
);
const simple = fc.oneof(
  code`${text} ${of('==', '!=')} ${fc.oneof(literal, text)}`,
  code`${literal} == ${text}`,
  code`${text}.${of('start_with?', 'end_with?', 'include?')}(${literal})`,
  code`${text}.${of('start_with?', 'end_with?')}(${literal}, ${literal})`,
  code`${text} ${of('=~', '!~')} ${regexp}`,
  code`${text}.${of('match', 'match?')}(${regexp})`,
  code`(${text}).empty?`,
  code`${regexp}.match?(${text})`,
  code`${of('list', '%w[GET /a]', '["a", "é"]')}.include?(${text})`,
  code`trie.match?(${text})`,
  of('true', 'false'),
);
const condition = fc.oneof(
  { weight: 3, arbitrary: simple },
  code`!(${simple})`,
  code`not (${simple})`,
  code`${simple} ${of('&&', '||', 'and', 'or')} ${simple} ${of('&&', '||')} ${simple}`,
);
const action = of(
  'allow',
  'deny',
  'redirect("/é x")',
  'redirect(word, 308)',
  'respond(204)',
  'respond(503, {}, ["a", word])',
  'respond(399, { "x-b" => "1" })',
  'respond(200, { "X-B" => "1\\n2", "x-c" => "a", "x-c" => "b", "Content-Length" => "1" }, list)',
);
const PREAMBLE =
  'word = "b"\nlist = ["POST", "/b"].freeze\nexpression = /b$/\ntrie = TrieAddr.new.add(["192.0.2.0/25", ' +
  '"2001:db8::/32"])\n';
const programs = sample(joined(code`  ${action} { ${condition} }\n`, 3, 1), 120).map(
  (rules) => `${PREAMBLE}acl {\n${rules}}\n`,
);

const value = of('', 'a', 'A', 'b', 'ab1', '\xc3\xa9', '\xc3\x89', '\xff', '192.0.2.1', ['a', 'b']);
const requests = sample(
  fc.record({
    path: joined(of('/a', '/b', '/A', '/', '/..', '/%61', '/%C3%A9', '/%0a', '/a%0A', '.', '?a'), 3)
      .map((path) => (path.startsWith('/') ? path : ''))
      .filter((path) => !/^(\/+|\/\.\/)*\/\.\./.test(path)),
    method: of('GET', 'POST', 'DELETE'),
    headers: fc.record(
      {
        'x-a': value,
        'x_a': value,
        'user-agent': value,
        'cookie': value,
        'content-type': value,
        'x-forwarded-for': of('192.0.2.1', '192.0.2.200', '2001:db8::1, 10.0.0.1', 'a'),
      },
      { requiredKeys: [] },
    ),
    chunked: fc.boolean(),
  }),
  1200,
);

const paths = Object.fromEntries(
  programs.flatMap((program, i) => [
    [`/c/${i}`, { 'mruby.handler': program }],
    [`/v/${i}`, onlyInVm({ 'mruby.handler': program })],
  ]),
);
const INPUT = 'input = JSON.parse(env["rack.input"].read)';

let site;
const agent = new http.Agent({ keepAlive: true, maxSockets: 8 });
test.before(async () => {
  site = await startSite(null, {
    'mruby.timeout': 100,
    'paths': {
      ...paths,
      '/blocks': onlyInVm(
        showing(`${INPUT}
      input["blocks"].map { |block| (set = TrieAddr.new.add(block); input["addresses"].map { |each| set.match?(each) ? 1 : 0 }.join) rescue nil }.to_json`),
      ),
    },
  });
});
test.after.always(() => Promise.all([agent.destroy(), site?.close()]));

const askRuby = async (path, input) =>
  JSON.parse((await site.get(path, { method: 'POST', body: JSON.stringify(input) })).text);

test('random rules give the same responses compiled as in the VM', async (t) => {
  const { plan } = await loadConfig({ listen: 0, hosts: { default: { paths } } }, { inProcess: true });
  t.deepEqual(
    plan.steps.filter(({ name }) => name === 'mruby.handler').map(({ marks }) => marks.note),
    programs.flatMap(() => ['compiled', 'Ruby VM']),
  );
  const seen = new Set();
  await Promise.all(
    requests.map(async ({ path, method, headers, chunked }, n) => {
      const i = n % programs.length;
      const framing =
        method === 'POST'
          ? { body: 'abc', headers: { ...headers, ...(chunked && { 'transfer-encoding': 'chunked' }) } }
          : { headers };
      const [compiled, inRuby] = await Promise.all(
        ['c', 'v'].map(async (kind) => {
          const response = await site.get(`/${kind}/${i}${path}`, { agent, method, ...framing });
          return { ...response, headers: { ...response.headers, date: '' } };
        }),
      );
      seen.add(compiled.status);
      t.deepEqual(compiled, inRuby, `${programs[i]}${method} ${path} ${JSON.stringify(headers)}`);
    }),
  );
  t.deepEqual([...seen].sort(), [200, 204, 302, 308, 403, 404, 503]);
});

test('TrieAddr accepts and matches the same addresses in both', async (t) => {
  const noise = joined(
    of('1', '0', '255', '256', '01', '.', ':', '::', 'ffff', 'g', '%e', '1.2.3.4', '1:2:3', ' ', '\n'),
    6,
  );
  const address = fc.oneof(
    fc.ipV4(),
    fc.ipV6(),
    noise,
    code`::ffff:${fc.ipV4()}`,
    of('1:2:3:4:5:6:7::', '::2:3:4:5:6:7:8', '1::3:4:5:6:7:8:9', 'fe80::1%eth0', '1.2.3.4%e', '::'),
  );
  const addresses = sample(address, 120);
  const blocks = sample(
    code`${of(...addresses)}${of('', '/0', '/1', '/8', '/32', '/33', '/96', '/100', '/128', '/129', '/')}`,
    120,
  );
  const expected = await askRuby('/blocks', { blocks, addresses });
  blocks.forEach((block, i) =>
    t.is(
      parseBlock(block) && addresses.map((each) => Number(new AddressSet([block]).has(each))).join(''),
      expected[i],
      block,
    ),
  );
});
