// What RFC 9110 and RFC 9112 require of an origin server, by section. docs/conformance.md has the whole list.
import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { execa } from 'execa';
import { parseHttpDate } from '../../dist/core/http/date.js';
import { startRawBackend } from '../support/backends.js';
import { rawConnection } from '../support/clients.js';
import { tempDir } from '../support/files.js';
import { echo, handledBy } from '../support/handler.js';
import { testWith } from '../support/programs.js';
import { startSite, testEachProtocol } from '../support/site.js';

const root = tempDir({ 'a': 'first', 'long.txt': 'text '.repeat(100), 'users': '' });
utimesSync(join(root, 'long.txt'), 1e9, 1e9);
const hinting = await startRawBackend(null, (socket) =>
  socket.write('HTTP/1.1 102 Processing\r\nContent-Length: 0\r\nX: 1\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n'),
);
const site = await startSite(null, {
  'http3': true,
  'send-informational': 'all',
  'error-doc': { status: [401, 405, 426], url: '/a' },
  'paths': {
    '/': { 'file.dir': root },
    '/echo': echo,
    '/cached': { 'file.dir': root, 'expires': '1 day', 'compress': true, 'header.add': 'content-location: /a' },
    '/private': { 'basic-auth': { file: join(root, 'users'), realm: 'r' }, ...echo },
    '/hints': { 'proxy.reverse.url': hinting.url },
    '/field': handledBy((request) => ({ body: `[${request.header('x')}]` })),
    '/status': handledBy((request) => ({
      status: Number(request.query.slice(1)),
      headers: { upgrade: 'websocket' },
      body: 'text',
    })),
  },
});
test.after.always(() => Promise.all([site.close(), hinting.close()]));

const CHUNKED = 'Transfer-Encoding: chunked';
const head = (line, ...fields) =>
  `${line} HTTP/1.1\r\n${['Host: a', 'Connection: close', ...fields].join('\r\n')}\r\n\r\n`;

/** All that the server sends before it closes must match `expected`, and must not match `forbidden`. */
const answers = test.macro(async (t, request, expected, forbidden = undefined) => {
  const client = rawConnection(site.port);
  client.write(request);
  const text = await client.closed;
  t.regex(text, expected);
  if (forbidden !== undefined) t.notRegex(text, forbidden);
});
const only = (status) => new RegExp(`^HTTP/1\\.1 ${status} (?!.*HTTP/1\\.1 )`, 's');
const DATED = /\r\nDate: [A-Z][a-z]{2}, \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d GMT\r\n/;

test('9110 4.2.1: a URL with no host', answers, head('GET http://:80/a'), only(400));
test('9110 4.2.1: a URL with no authority', answers, head('GET http:///a'), only(400));
test('9110 4.2.1: a Host with a port alone', answers, 'GET /a HTTP/1.1\r\nHost: :80\r\n\r\n', only(400));
test('9110 4.2.4: a URL with a user', answers, head('GET http://user@a/a'), only(400));
test('9110 5.4: a field that is too large', answers, head('GET /a', `X: ${'x'.repeat(140_000)}`), only(431));
test('9110 5.5: spaces around a value', answers, head('GET /field', 'X: \t a b \t'), /\[a b\]$/);
test(
  '9110 5.6.1: empty members in Connection',
  answers,
  'GET /a HTTP/1.1\r\nHost: a\r\nConnection: , ,close,\r\n\r\n',
  /Connection: close.*first$/s,
);
test(
  '9110 5.6.1: Expect as a list in two lines',
  answers,
  head('POST /echo', 'Expect: , 100-continue', 'Expect:', 'Content-Length: 1') + 'x',
  /^HTTP\/1\.1 100 .*x$/s,
);
test(
  '9110 5.6.1: empty members in Range',
  answers,
  head('GET /a', 'Range: bytes=,0-1,,'),
  /^HTTP\/1\.1 206 .*\r\nfi$/s,
);
test(
  '9110 5.6.1: Transfer-Encoding is no list here',
  answers,
  head('POST /echo', `${CHUNKED},`) + '0\r\n\r\n',
  only(400),
);
test(
  '9110 6.5.1: a trailer is no header',
  answers,
  head('POST /field', CHUNKED) + '0\r\nX: 1\r\n\r\n',
  /\[undefined\]$/,
);
test('9110 6.6.1: a success has a Date', answers, head('GET /a'), DATED);
test('9110 6.6.1: the refusal of a head has a Date', answers, head('GET a'), DATED);
test('9110 7.1: an asterisk is for OPTIONS', answers, head('GET *'), only(400));
test('9110 7.1: an authority is for CONNECT', answers, head('GET a:80'), only(400));
test('9110 7.4: an https URL in cleartext', answers, head('GET https://a/a'), only(421));
test(
  '9110 7.8: Upgrade in HTTP/1.0',
  answers,
  'GET /a HTTP/1.0\r\nConnection: upgrade\r\nUpgrade: h2c\r\nHTTP2-Settings:\r\n\r\n',
  only(200),
);
test(
  '9110 7.8: a 426 keeps Upgrade, and Connection names it',
  answers,
  head('GET /status?426'),
  /\r\nupgrade: websocket\r\n.*Connection: upgrade\r\n/s,
);
test(
  '9110 8.6: a 1xx and a 204 have no length',
  answers,
  head('GET /hints'),
  /^HTTP\/1\.1 102 .*HTTP\/1\.1 204 /s,
  /content-length|transfer-encoding/i,
);
test(
  "9110 8.6: a handler's 204 has no length or content",
  answers,
  head('GET /status?204'),
  /\r\n\r\n$/,
  /content-length|transfer-encoding/i,
);
test(
  '9110 8.6: a length that would overflow',
  answers,
  head('POST /echo', 'Content-Length: 18446744073709551617') + 'x',
  only(400),
);
test('9110 9.3.2: HEAD has the length and no content', answers, head('HEAD /a'), /Content-Length: 5\r\n.*\r\n\r\n$/s);
test('9110 9.3.2: a refused HEAD has no content', answers, 'HEAD /a HTTP/1.1\r\n\r\n', /^HTTP\/1\.1 400 .*\r\n\r\n$/s);
test(
  '9110 10.1.1: Expect in HTTP/1.0',
  answers,
  'POST /echo HTTP/1.0\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\nx',
  only(200),
);
test(
  '9110 10.1.1: an unknown expectation',
  answers,
  head('POST /echo', 'Expect: other', 'Content-Length: 1') + 'x',
  only(417),
);
test('9110 15.2: no 1xx for HTTP/1.0', answers, 'GET /hints HTTP/1.0\r\n\r\n', only(204));
test('9110 15.3.6: a 205 has no content', answers, head('GET /status?205'), /Content-Length: 0\r\n(.*\r\n)?\r\n$/s);
test(
  '9110 15.5.2: a 401 has a challenge, with an error document too',
  answers,
  head('GET /private'),
  /www-authenticate: Basic realm="r".*first$/s,
);
test(
  '9110 15.5.6: a 405 has Allow, with an error document too',
  answers,
  head('DELETE /a'),
  /allow: GET, HEAD.*first$/s,
);
test('9112 2.2: a bare CR before a request', answers, `\r${head('GET /a')}`, only(400));
test('9112 2.2: a space before the first field', answers, 'GET /a HTTP/1.1\r\n X: 1\r\nHost: a\r\n\r\n', only(400));
test('9112 3: a target that is too long', answers, head(`GET /${'a'.repeat(140_000)}`), only(414));
test('9112 3: a target of 8,000 bytes', answers, head(`GET /a?${'a'.repeat(8000)}`), only(200));
test(
  '9112 3.2: a bad Host beside an absolute target',
  answers,
  'GET http://a/a HTTP/1.1\r\nHost: a b\r\n\r\n',
  only(400),
);
test('9112 4: a status with no usual phrase', answers, head('GET /status?299'), /^HTTP\/1\.1 299 [ -~]*\r\n/);
test('9112 6.3: chunked that is not last', answers, head('POST /echo', `${CHUNKED}, gzip`) + '0\r\n\r\n', only(400));
test(
  '9112 7.1: a chunk size that would overflow',
  answers,
  head('POST /echo', CHUNKED) + '10000000000000001\r\nx\r\n0\r\n\r\n',
  only(400),
);
test('9112 9.6: no request is read after close', answers, head('GET /a') + head('GET /a'), only(200));

test('9110 7.4: an https URL over TLS is served', async (t) => {
  t.is((await site.client('HTTP/1 with TLS')('https://a/a')).text, 'first');
});

test('9110 7.8: 100 comes before 101', async (t) => {
  const client = rawConnection(site.port);
  t.teardown(() => client.socket.destroy());
  client.write(
    'GET /a HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nConnection: upgrade\r\nUpgrade: h2c\r\n' +
      'HTTP2-Settings:\r\n\r\n',
  );
  t.regex(await client.waitFor(/ 101 /), /^HTTP\/1\.1 100 /);
});

testEachProtocol('9110 15.3.7 and 15.4.5: a 206 and a 304 have the fields of the 200', async (t, protocol) => {
  const get = (headers) => site.client(protocol)('/cached/long.txt', { headers });
  const { etag, vary, 'cache-control': control, 'content-location': location } = (await get({})).headers;
  const headers = { etag, vary, 'cache-control': control, 'content-location': location };
  t.false(Object.values(headers).includes(undefined));
  t.like(await get({ range: 'bytes=0-0' }), { status: 206, headers });
  t.like(await get({ 'if-none-match': `, ${etag},,` }), { status: 304, headers });
});

testWith('python3')('9112 9.8: a close has the TLS alert', async (t) => {
  const script = `
import socket, ssl, sys
context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
context.options &= ~getattr(ssl, 'OP_IGNORE_UNEXPECTED_EOF', 0)
for request in sys.argv[2:]:
    peer = context.wrap_socket(socket.create_connection(('127.0.0.1', int(sys.argv[1]))), suppress_ragged_eofs=False)
    peer.sendall(request.encode())
    print(peer.makefile().read()[9:12])`;
  t.is((await execa('python3', ['-c', script, site.tlsPort, head('GET /a'), head('GET a')])).stdout, '200\n400');
});

testEachProtocol('9110 5.6.7: each form of a date is read', async (t, protocol) => {
  const year = new Date().getUTCFullYear() + 1;
  for (const date of [
    `Sun, 06 Nov ${year} 08:49:37 GMT`,
    `Sunday, 06-Nov-${year % 100} 08:49:37 GMT`,
    `Sun Nov  6 08:49:37 ${year}`,
  ]) {
    t.is((await site.client(protocol)('/a', { headers: { 'if-unmodified-since': date } })).status, 200, date);
    t.is(
      (
        await site.client(protocol)('/a', {
          headers: { 'if-unmodified-since': date.replace(year, 1994).replace(`-${year % 100}`, '-99') },
        })
      ).status,
      412,
      date,
    );
  }
});

test('9110 5.6.7: a two-digit year is at most 50 years ahead', (t) => {
  const thisYear = new Date().getUTCFullYear();
  for (const year of [thisYear - 48, thisYear, thisYear + 49]) {
    t.is(parseHttpDate(`Sunday, 06-Nov-${String(year).slice(2)} 08:49:37 GMT`), Date.UTC(year, 10, 6, 8, 49, 37));
  }
});

test('9110 5.6.7: a day that does not exist is no date', (t) => {
  for (const day of ['31 Feb 2024', '29 Feb 2023', '00 Jan 2024'])
    t.is(parseHttpDate(`Sun, ${day} 00:00:00 GMT`), NaN, day);
  t.is(parseHttpDate('Thu, 29 Feb 2024 00:00:00 GMT'), Date.UTC(2024, 1, 29));
});
