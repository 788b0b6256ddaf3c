import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import test from 'ava';
import { execa } from 'execa';
import { createServer } from '../../../dist/core/index.js';
import { makeCertificate } from '../../support/certificates.js';
import { rawConnection, rawExchange, request } from '../../support/clients.js';
import { tempDir } from '../../support/files.js';
import { gate, handledBy } from '../../support/handler.js';
import { linesOf, waitForLines } from '../../support/logs.js';
import { testWith } from '../../support/programs.js';
import { startSite, testEachProtocol, versionOf } from '../../support/site.js';

const files = { 'file.dir': tempDir({ 'index.html': 'hello' }) };

/** `lines` closes the server, which writes what it holds. */
async function startLogged(t, log, config = {}) {
  const path = join(tempDir(), 'access.log');
  const site = await startSite(t, {
    'access-log': { path, ...(typeof log === 'string' ? { format: log } : log) },
    'paths': { '/': files },
    ...config,
  });
  return { ...site, path, lines: () => site.close().then(() => linesOf(path)) };
}

const extensions = (names) =>
  names
    .split(' ')
    .map((name) => `%{${name}}x`)
    .join(' ');
const microseconds = (line) => line.split(' ').map((seconds) => Math.round(seconds * 1e6));

testEachProtocol(
  'the default format is the combined one, and a line comes while the server runs',
  async (t, protocol) => {
    const site = await startLogged(t, {});
    await site.client(protocol)('/?a=b', { headers: { 'referer': 'http://r/', 'user-agent': 'agent/1' } });
    const [line] = await waitForLines(site.path, 1);
    const version = versionOf(protocol);
    t.is(
      line.replace(/\[\d\d\/\w{3}\/\d{4}(:\d\d){3} [+-]\d{4}\]/, 'TIME'),
      `127.0.0.1 - - TIME "GET /?a=b ${version}" 200 5 "http://r/" "agent/1"`,
    );
  },
);

test('addresses, ports, names and the parts of the request', async (t) => {
  const site = await startLogged(
    t,
    '%% %A %p %{local}p %{remote}p %H %m %U %q %V %v %{Host}i %{content-length}i %{http1.request-index}x é',
  );
  const connection = rawConnection(site.port);
  await once(connection.socket, 'connect');
  const { localPort } = connection.socket;
  connection.write('POST /%61/../b?c?d HTTP/1.1\r\nHost: x.test\r\nContent-Length: 2\r\n\r\nhiGET / HTTP/1.0\r\n\r\n');
  await connection.closed;
  const ends = `% 127.0.0.1 ${site.port} ${site.port} ${localPort}`;
  t.deepEqual(await site.lines(), [
    `${ends} HTTP/1.1 POST /%61/../b ?c?d x.test default x.test 2 1 \xc3\xa9`,
    `${ends} HTTP/1.0 GET /  default default - - 2 \xc3\xa9`,
  ]);
});

testEachProtocol('response headers are those that the client got', async (t, protocol) => {
  const names = ['content-length', 'content-type', 'date', 'server', 'x-added'];
  const site = await startLogged(t, names.map((name) => `%{${name}}o`).join('|'), { 'header.add': 'X-Added: yes' });
  const { headers } = await site.client(protocol)('/');
  t.deepEqual(await site.lines(), [names.map((name) => headers[name]).join('|')]);
});

test('%<s and %<{}o are the first response, before filters and internal redirects', async (t) => {
  const site = await startLogged(t, '%U %<s %>s %s %<{x-a}o %{x-a}o', {
    paths: {
      '/': files,
      '/app': { ...handledBy(() => ({ status: 201, headers: { 'x-a': 'first' } })), 'header.set': 'x-a: second' },
      '/moved': {
        ...handledBy(() => ({ status: 307, headers: { 'x-reproxy-url': 'http://default/', 'x-a': 'first' } })),
        'reproxy': true,
        'header.unset': 'x-a',
      },
    },
  });
  await site.get('/app');
  await site.get('/moved');
  const [filtered, redirected] = await site.lines();
  t.is(filtered, '/app 201 201 201 first second');
  t.regex(redirected, /^\/moved 307 200 200 first /);
});

test('%u is the user that basic-auth let in, %{}e a variable, and %h the client that a trusted proxy names', async (t) => {
  const file = join(tempDir({ users: `ann:{SHA}${createHash('sha1').update('secret').digest('base64')}\n` }), 'users');
  const site = await startLogged(t, '%h %u %s %{REMOTE_USER}e %{ABSENT}e', {
    'basic-auth': { file, realm: 'r' },
    'trusted-proxies': ['127.0.0.1'],
  });
  await site.get('/', { auth: 'ann:secret', headers: { 'x-forwarded-for': '203.0.113.9' } });
  await site.get('/', { auth: 'ann:wrong' });
  t.deepEqual(await site.lines(), ['203.0.113.9 ann 200 ann -', '127.0.0.1 - 401 - -']);
});

test('the forms of the time agree with each other and with the clock', async (t) => {
  const site = await startLogged(t, '%{sec}t %{msec}t %{usec}t %{msec_frac}t %{usec_frac}t %{%s}t %{%FT%T%z}t');
  const before = Date.now();
  await site.get('/');
  const after = Date.now();
  const [sec, msec, usec, msecFraction, usecFraction, epoch, iso] = (await site.lines())[0].split(' ');
  t.deepEqual([msec, usec, epoch, Date.parse(iso) / 1000], [sec + msecFraction, sec + usecFraction, sec, Number(sec)]);
  t.true(usecFraction.startsWith(msecFraction) && msec >= before - 25 && msec <= after + 25);
});

test('each timing covers its own phase, and they add up', async (t) => {
  const pause = () => sleep(60);
  const format = extensions(
    'connect-time request-header-time request-body-time request-total-time process-time response-time duration ' +
      'total-time',
  );
  const site = await startLogged(t, format, {
    paths: {
      '/': handledBy(async (incoming) => {
        await incoming.bytes(10);
        await pause();
        return {
          body: (async function* body() {
            yield 'a';
            await pause();
            yield 'b';
          })(),
        };
      }),
    },
  });
  const connection = rawConnection(site.port);
  await once(connection.socket, 'connect');
  for (const piece of ['POST / HTTP/1.1\r\n', 'Host: a\r\nConnection: close\r\nContent-Length: 1\r\n\r\n', 'x']) {
    // The server shares this loop, so after two of its rounds it has seen the last piece.
    await sleep(1)
      .then(() => sleep(1))
      .then(pause);
    connection.write(piece);
  }
  await connection.closed;
  const [connect, head, body, total, process, response, duration, alias] = microseconds((await site.lines())[0]);
  t.deepEqual(
    [connect, head, body, process, response].filter((phase) => phase < 30_000),
    [],
  );
  t.deepEqual([total, duration, alias], [head + body, total + process + response, duration]);
});

test('a request that the client gives up has a line, with no time for what never happened', async (t) => {
  const arrived = gate();
  const site = await startLogged(t, `%s %b ${extensions('request-body-time response-time')}`, {
    paths: { '/': handledBy(() => (arrived.open(), gate())) },
  });
  const connection = rawConnection(site.port);
  connection.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n');
  await arrived;
  connection.socket.resetAndDestroy();
  t.deepEqual(await waitForLines(site.path, 1), ['0 0 - -']);
});

test('the TLS fields are what the client negotiated', async (t) => {
  const site = await startLogged(
    t,
    extensions('ssl.protocol-version ssl.cipher ssl.cipher-bits ssl.session-reused ssl.server-name connection-id'),
  );
  const agent = new https.Agent();
  const old = { agent, servername: 'localhost', maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES256-GCM-SHA384' };
  await request(site.tlsUrl, '/', old);
  await request(site.tlsUrl, '/', old);
  await request(site.tlsUrl, '/', { ciphers: 'TLS_AES_128_GCM_SHA256' });
  await site.get('/');
  t.deepEqual(await site.lines(), [
    'TLSv1.2 ECDHE-ECDSA-AES256-GCM-SHA384 256 0 localhost 1',
    'TLSv1.2 ECDHE-ECDSA-AES256-GCM-SHA384 256 1 localhost 2',
    'TLSv1.3 TLS_AES_128_GCM_SHA256 128 0 - 3',
    '- - - - - 4',
  ]);
});

test('the facts of a connection are still known when it was reset', async (t) => {
  const arrived = gate();
  const site = await startLogged(t, `%h %A %p ${extensions('ssl.protocol-version')}`, {
    paths: { '/': handledBy(() => (arrived.open(), gate())) },
  });
  const { socket } = rawConnection(site.tlsPort);
  await once(socket, 'connect');
  tls
    .connect({ socket, rejectUnauthorized: false })
    .on('error', () => {})
    .write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n');
  await arrived;
  socket.resetAndDestroy();
  t.deepEqual(await waitForLines(site.path, 1), [`127.0.0.1 127.0.0.1 ${site.tlsPort} TLSv1.3`]);
});

testWith('openssl')('the session id is the one that the client was given', async (t) => {
  const site = await startLogged(t, extensions('ssl.session-id'));
  const { stdout } = await execa(
    'openssl',
    ['s_client', '-connect', `127.0.0.1:${site.tlsPort}`, '-tls1_2', '-no_ticket', '-ign_eof'],
    { input: 'GET / HTTP/1.0\r\n\r\n', reject: false },
  );
  t.deepEqual(await site.lines(), [
    Buffer.from(/Session-ID: ([0-9A-F]{64})/.exec(stdout)[1], 'hex').toString('base64url'),
  ]);
});

test('the HTTP/2 fields are the stream and the priority that the client sent', async (t) => {
  const priority = ['', '.exclusive', '.parent', '.weight'].map((part) => `http2.priority.received${part}`).join(' ');
  const site = await startLogged(
    t,
    extensions(
      `http2.stream-id ${priority} http2.priority.actual http2.priority.actual.parent http2.priority.actual.weight`,
    ),
  );
  const connection = rawConnection(site.port);
  const block = '\x82\x86\x84\x01\x01a';
  connection.write(
    `PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\x0b\x01\x25\0\0\0\x07\x80\0\0\x03\xc7${block}`,
  );
  await connection.waitFor(/hello/);
  connection.socket.destroy();
  const session = http2.connect(site.url);
  await session.request().toArray();
  session.close();
  await site.get('/');
  // Stream 3 is not in the tree, so stream 7 gets the default priority (RFC 7540 section 5.3.1).
  t.deepEqual(await site.lines(), ['7 1:3:200 1 3 200 0:16 0 16', '1 0:0:16 0 0 16 - - -', '- - - - - - - -']);
});

test("the proxy's fields count what the backend saw", async (t) => {
  let socket;
  const backend = https
    .createServer(await makeCertificate(), (incoming, outgoing) => {
      socket = incoming.socket;
      incoming.resume().on('end', () => setTimeout(() => outgoing.end('1234567'), 60));
    })
    .listen(0, '127.0.0.1');
  await once(backend, 'listening');
  t.teardown(() => backend.close());
  const url = `https://127.0.0.1:${backend.address().port}`;
  const names =
    'idle-time connect-time request-time process-time response-time total-time request-bytes request-bytes-header ' +
    'request-bytes-body response-bytes response-bytes-header response-bytes-body server ssl.protocol-version ' +
    'ssl.cipher ssl.session-reused';
  const site = await startLogged(t, extensions(names.replace(/\S+/g, 'proxy.$&')), {
    paths: { '/': files, '/p': { 'proxy.reverse.url': url, 'proxy.ssl.verify-peer': false } },
  });
  await site.get('/p', { method: 'POST', body: 'abc' });
  const { bytesRead, bytesWritten } = socket;
  const negotiated = [socket.getProtocol(), socket.getCipher().name];
  await site.get('/');
  const [proxied, plain] = (await site.lines()).map((line) => line.split(' '));
  const [idle, connect, sending, waiting, receiving, total] = microseconds(proxied.slice(0, 6).join(' '));
  t.true(idle >= 0 && connect > 0 && waiting >= 30_000);
  t.is(total, sending + waiting + receiving);
  t.deepEqual(
    proxied.slice(6),
    [bytesRead, bytesRead - 3, 3, bytesWritten, bytesWritten - 7, 7, url, ...negotiated, 0].map(String),
  );
  t.deepEqual([...new Set(plain)], ['-']);
});

test('errors reach %{error}x whether or not error-log.emit-request-errors lets them into the error log', async (t) => {
  const failing = handledBy(() => Promise.reject(new Error('broke \u20ac\nhere')));
  const site = await startLogged(t, '%U %{error}x', {
    paths: { '/': files, '/loud': failing, '/quiet': { ...failing, 'error-log.emit-request-errors': false } },
  });
  for (const path of ['/', '/loud', '/quiet']) await site.get(path);
  const [fine, ...failed] = await site.lines();
  t.is(fine, '/ ');
  t.deepEqual(
    failed.map((line) => /^(\S+) \[[\w.-]+\] .*broke \\xe2\\x82\\xac\\x5cx0ahere/.exec(line)?.[1]),
    ['/loud', '/quiet'],
  );
  t.deepEqual(
    site.errors.map((line) => /in request:(.*?):/.exec(line)?.[1]),
    ['/loud'],
  );
});

test('a request goes to every log of its levels', async (t) => {
  const directory = tempDir();
  const log = (name, format = '%V%U') => ({ path: join(directory, name), format });
  const site = await startSite(t, {
    'access-log': [log('all'), log('all', 'again')],
    'hosts': {
      a: { 'access-log': log('host'), 'paths': { '/x': { ...files, 'access-log': log('path') }, '/y': files } },
      b: {
        paths: {
          '/': {
            ...files,
            'file.custom-handler': {
              'extension': '.e',
              'access-log': log('extension'),
              'fastcgi.connect': { type: 'unix', port: join(directory, 'absent.sock') },
            },
            'file.dir': tempDir({ 'f.e': '' }),
          },
        },
      },
    },
  });
  for (const [host, path] of [
    ['a', '/x/'],
    ['a', '/y/'],
    ['a', '/none'],
    ['b', '/f.e'],
  ])
    await site.get(path, { headers: { host } });
  await site.close();
  t.deepEqual(
    ['all', 'host', 'path', 'extension'].map((name) => linesOf(join(directory, name)).join()),
    ['a/x/,again,a/y/,again,a/none,again,b/f.e,again', 'a/x/,a/y/,a/none', 'a/x/', 'b/f.e'],
  );
});

test('with json, every octet that a header can hold stays inside one valid line', async (t) => {
  const site = await startLogged(t, {
    escape: 'json',
    format: '{"a":"%{a}i","none":"%{none}i","part":"x%{none}i","bare":%{none}i,"q":"\\"%{none}i","s":%s}',
  });
  const value =
    `x\t${String.fromCharCode(...Array.from({ length: 224 }, (_, index) => index + 32).filter((octet) => octet !== 127))}`.repeat(
      500,
    );
  await rawExchange(site.port, `GET / HTTP/1.1\r\nHost: a\r\nA: ${value}\r\n\r\n`);
  const lines = await site.lines();
  t.notRegex(lines.join(''), /[^ -~]/);
  t.deepEqual(
    lines.map((line) => JSON.parse(line)),
    [{ a: value, none: null, part: 'xnull', bare: null, q: '"null', s: 200 }],
  );
});

for (const [format, message] of [
  ['%D', /unknown log specifier "%D"/],
  ['%{duraton}x', /"%\{duraton\}x"; did you mean "duration"/],
  ['%{a b}i', /unknown log specifier/],
  ['%{peer}p', /unknown log specifier/],
  ['100%', /write %% for a percent sign/],
  ['%{a', /no "\}"/],
  ['%s'.repeat(257), /at most 256/],
]) {
  test(`the format ${format.slice(0, 20)} is a configuration error`, async (t) => {
    await t.throwsAsync(startLogged(t, format), { name: 'ConfigError', message });
  });
}

test('a log that cannot be opened stops the start, and names the path', async (t) => {
  const server = createServer({
    'listen': { host: '127.0.0.1', port: 0 },
    'access-log': '/no/such/place.log',
    'hosts': { a: { paths: { '/': files } } },
  });
  await t.throwsAsync(server.listen(), { message: /access.log.*\/no\/such/ });
});

test('a program that exits without closing its server still gets its lines', async (t) => {
  const path = join(tempDir(), 'access.log');
  const config = {
    'listen': { host: '127.0.0.1', port: 0 },
    'access-log': { path, format: '%U' },
    'hosts': { a: { paths: { '/': files } } },
  };
  await execa(process.execPath, [
    '--input-type=module',
    '-e',
    `import http from 'node:http';
    import { createServer } from '${new URL('../../../dist/core/index.js', import.meta.url)}';
    http.get((await createServer(${JSON.stringify(config)}).listen())[0].url, () => process.exit());`,
  ]);
  t.deepEqual(linesOf(path), ['/']);
});

test('lines keep their order and content over many batches', async (t) => {
  const site = await startLogged(t, '%U %s %{a}i');
  const agent = new http.Agent({ keepAlive: true });
  const expected = Array.from({ length: 200 }, (_, index) => [
    `/${index >> 1}`,
    404,
    'abc'[index % 3].repeat(1 + (index >> 2) * 150),
  ]);
  for (const [path, , a] of expected) await site.get(path, { agent, headers: { a } });
  agent.destroy();
  t.deepEqual(
    await site.lines(),
    expected.map((parts) => parts.join(' ')),
  );
});
