// The other tests use our own client, which could share a misreading with the server. These use ngtcp2's.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import ava from 'ava';
import { execa } from 'execa';
import { startBackend } from '../support/backends.js';
import { startApplication } from '../support/fastcgi.js';
import { patternBytes, tempDir } from '../support/files.js';
import { handledBy } from '../support/handler.js';
import { noHttp3 } from '../support/http3.js';
import { testWith } from '../support/programs.js';
import { startSite, testHttp3 } from '../support/site.js';

const test = noHttp3 === null ? testWith('gtlsclient') : testHttp3;
const LARGE = patternBytes(300_000);
const root = tempDir({ 'small.txt': 'small', 'large': LARGE });
const backend = await startBackend(null, (incoming, response) => {
  if (incoming.url === '/echo') return incoming.pipe(response);
  if (incoming.url === '/cut') return response.write('part', () => response.destroy());
  response.writeEarlyHints({ link: '</a.css>; rel=preload' });
  response.writeHead(200, { 'x-large': 'x'.repeat(12_000) }).write('body');
  response.addTrailers({ 'x-sum': '7' });
  response.end();
});
const site = await startSite(null, {
  'http3': true,
  'limit-request-body': 400_000,
  'paths': { '/': { 'file.dir': root }, '/proxy': { 'proxy.reverse.url': `${backend.url}/` } },
});
ava.after.always(() => Promise.all([site.close(), backend.close()]));

/** Gives the fields of the heads and trailers in order, the codes that the streams closed with, and the saved body. */
async function fetch({ tlsPort }, path, flags = []) {
  const directory = tempDir();
  const args = ['--exit-on-all-streams-close', '--no-quic-dump', '--no-http-dump', `--download=${directory}`, ...flags];
  const patience = ['--timeout=60s', '--handshake-timeout=60s'];
  const { all } = await execa('gtlsclient', [...args, ...patience, '127.0.0.1', tlsPort, `https://localhost${path}`], {
    all: true,
  });
  return {
    output: all,
    fields: [...all.matchAll(/^http: stream 0x\w+ \[(.*)\]$/gm)].map(([, field]) => field),
    codes: [...all.matchAll(/^HTTP stream \d+ closed with error code (\d+)/gm)].map(([, code]) => Number(code)),
    body: readFileSync(join(directory, path.split('/').at(-1))),
  };
}

const posting = (file) => ['--http-method=POST', `--data=${file}`];

test('a file, its HEAD, and a missing one', async (t) => {
  const [whole, head, missing] = await Promise.all([
    fetch(site, '/large'),
    fetch(site, '/large', ['--http-method=HEAD']),
    fetch(site, '/missing'),
  ]);
  t.true(whole.body.equals(LARGE));
  t.deepEqual([head.fields.at(-1), head.body.length, head.codes], ['content-length: 300000', 0, [0x100]]);
  t.deepEqual([missing.fields[0], missing.body.toString()], [':status: 404', 'not found']);
});

test('many requests, with the QPACK table in use each way', async (t) => {
  const { output, fields, codes } = await fetch(site, '/small.txt', ['--nstreams=300']);
  const count = (pattern) => fields.filter((field) => pattern.test(field)).length;
  t.deepEqual([count(/^:status: 200$/), count(/^server: h2o/), count(/^etag: "/)], [300, 300, 300]);
  t.deepEqual(new Set(codes), new Set([0x100]));
  // The server opens its second and third unidirectional streams only when it has instructions for them.
  for (const id of ['0x7', '0xb']) t.regex(output, new RegExp(`frm rx .* STREAM\\(0x0.\\) id=${id} `));
});

test('103, a head of many packets, and trailers', async (t) => {
  const { fields, body } = await fetch(site, '/proxy/hints');
  t.deepEqual(fields.slice(0, 3), [':status: 103', 'link: </a.css>; rel=preload', ':status: 200']);
  t.true(fields.includes(`x-large: ${'x'.repeat(12_000)}`));
  t.deepEqual([fields.at(-1), body.toString()], ['x-sum: 7', 'body']);
});

test('an upload is streamed through the proxy and FastCGI, and one that is too large is refused', async (t) => {
  const application = await startApplication(t, ({ body, reply }) => reply(Buffer.concat([Buffer.from('\r\n'), body])));
  const paths = { '/': { 'fastcgi.connect': { host: '127.0.0.1', port: application.connect } } };
  for (const server of [site, await startSite(t, { http3: true, paths })])
    t.true((await fetch(server, '/proxy/echo', posting(join(root, 'large')))).body.equals(LARGE));
  const refused = await fetch(site, '/proxy/echo', posting(join(tempDir({ big: Buffer.alloc(2_000_000) }), 'big')));
  t.deepEqual([refused.fields[0], refused.body.toString()], [':status: 413', 'request entity is too large']);
});

test('a response that is cut off shows as a reset', async (t) => {
  t.deepEqual((await fetch(site, '/proxy/cut')).codes, [0x102]);
});

test('a request outlives a drain', async (t) => {
  const draining = await startSite(t, {
    http3: true,
    paths: { '/': handledBy(async () => (draining.close(), await nextTurn(), { body: LARGE })) },
  });
  t.true((await fetch(draining, '/large')).body.equals(LARGE));
});
