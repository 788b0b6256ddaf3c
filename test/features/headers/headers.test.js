import { once } from 'node:events';
import http from 'node:http';
import test from 'ava';
import { Fields } from '../../../dist/core/http/fields.js';
import { applyHeaderCommands } from '../../../dist/core/http/header-commands.js';
import { tempDir } from '../../support/files.js';
import { handledBy } from '../../support/handler.js';
import { startSite, testEachProtocol } from '../../support/site.js';

const edits = test.macro((t, before, command, after) => {
  const fields = new Fields();
  for (const line of before) fields.add(...line.split(': '));
  applyHeaderCommands(fields, [command]);
  const lines = [];
  fields.forEach((name, value) => lines.push(`${name}: ${value}`));
  t.deepEqual(lines, after);
});

test(
  'merge adds only the members that no line has',
  edits,
  ['a: X', 'a: y'],
  { op: 'merge', name: 'a', value: 'x, Y, z' },
  ['a: X, z', 'a: y'],
);
test('merge keeps a quoted comma whole', edits, ['a: x'], { op: 'merge', name: 'a', value: 'y="x,z"' }, [
  'a: x, y="x,z"',
]);
test('append joins cookies with a semicolon', edits, ['cookie: a=1'], { op: 'append', name: 'cookie', value: 'b=2' }, [
  'cookie: a=1; b=2',
]);
test('unsetunless keeps the named', edits, ['a: 1', 'b: 2', 'c: 3'], { op: 'unsetunless', names: ['a', 'c'] }, [
  'a: 1',
  'c: 3',
]);
test(
  'cookie.unset goes by the exact name',
  edits,
  ['cookie: a=1; A=2;ab=a', 'cookie: a=3'],
  { op: 'cookie.unset', names: ['a'] },
  ['cookie: A=2; ab=a'],
);
test(
  'cookie.unsetunless works on Set-Cookie',
  edits,
  ['set-cookie: a=1; b', 'set-cookie: b=2; a', 'x: 1'],
  { op: 'cookie.unsetunless', names: ['a'] },
  ['set-cookie: a=1; b', 'x: 1'],
);

test('when chooses between 1xx responses and the final one, and lists are taken', async (t) => {
  const backend = http
    .createServer((_, response) => {
      response.writeEarlyHints({ link: '</a.css>; rel=preload', secret: '1' });
      response.end();
    })
    .listen(0, '127.0.0.1');
  await once(backend, 'listening');
  t.teardown(() => backend.close());
  const site = await startSite(t, {
    'header.set': { header: 'x-all: 1', when: 'all' },
    'header.unset': { header: ['secret', 'other'], when: 'early' },
    'header.append': { header: 'x-early: 1', when: 'early' },
    'header.add': ['x-final: 1', 'x-final: é'],
    'paths': { '/': { 'proxy.reverse.url': `http://127.0.0.1:${backend.address().port}/` } },
  });
  const { informational, headers } = await site.client('HTTP/2')('/');
  t.deepEqual(informational.at(-1), {
    status: 103,
    headers: { 'link': '</a.css>; rel=preload', 'x-all': '1', 'x-early': '1' },
  });
  t.like(headers, { 'x-all': '1', 'x-early': undefined, 'x-final': '1, \xc3\xa9' });
});

const files = { 'file.dir': tempDir({ 'index.html': 'home' }) };
const metricsOf = (value) =>
  value
    ?.split(', ')
    .map((metric) => /^([a-z-]+); dur=\d+(\.\d{1,3})?$/.exec(metric)[1])
    .join(' ');
const OWN = 'connect request-header request-body request-total process';

testEachProtocol('server-timing has a header, and a trailer where the framing allows one', async (t, protocol) => {
  const inner = await startSite(t, { paths: { '/': files } });
  const site = await startSite(t, {
    'server-timing': true,
    'paths': {
      '/': files,
      '/enforce': { 'proxy.reverse.url': inner.url, 'server-timing': 'ENFORCE' },
      '/stream': handledBy(() => ({
        body: (async function* () {
          yield 'home';
        })(),
      })),
      '/off': { ...files, 'server-timing': false },
    },
  });
  const seen = async (path) => {
    const { headers, trailers, text } = await site.client(protocol)(path);
    t.is(text, 'home');
    return [metricsOf(headers['server-timing']), metricsOf(trailers['server-timing'])];
  };
  t.deepEqual(await seen('/'), [OWN, protocol.startsWith('HTTP/1') ? undefined : 'response total']);
  t.deepEqual(await seen('/stream'), [OWN, 'response total']);
  t.deepEqual(await seen('/enforce/'), [
    `${OWN} proxy-idle proxy-connect proxy-request proxy-process`,
    'response total proxy-response proxy-total',
  ]);
  t.deepEqual(await seen('/off/'), [undefined, undefined]);
});
