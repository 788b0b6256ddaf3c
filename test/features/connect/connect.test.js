// Every target is a mock on loopback.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import test from 'ava';
import fc from 'fast-check';
import { createFilter, parseRule } from '../../../dist/core/features/connect/rules.js';
import { listen, startBackend } from '../../support/backends.js';
import { load } from '../../support/config.js';
import { patternBytes } from '../../support/files.js';
import { END_HEADERS, END_STREAM, frame, literals, rawHttp2 } from '../../support/http2-frames.js';
import { startSite } from '../../support/site.js';

async function startEcho(t) {
  const echo = { connections: 0 };
  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    echo.connections++;
    socket.on('error', () => {}).pipe(socket);
  });
  return Object.assign(echo, await listen(t, server));
}

const startProxy = (t, rules, more = {}) =>
  startSite(t, { paths: { '/': { 'proxy.connect': rules, 'proxy.connect.emit-proxy-status': true, ...more } } });

const CLIENTS = {
  async 'HTTP/1'(t, { port }, target) {
    const request = http.request({ host: '127.0.0.1', port, method: 'CONNECT', path: target }).end();
    const [{ statusCode, headers }, stream] = await once(request, 'connect');
    stream.on('error', () => {}).allowHalfOpen = true;
    t.teardown(() => stream.destroy());
    return { status: statusCode, headers, stream };
  },
  async 'HTTP/2'(t, { tlsUrl }, target) {
    const session = http2.connect(tlsUrl, { rejectUnauthorized: false });
    t.teardown(() => session.destroy());
    const stream = session.request({ ':method': 'CONNECT', ':authority': target }).on('error', () => {});
    const [headers] = await once(stream, 'response');
    return { status: headers[':status'], headers, stream };
  },
};

for (const [protocol, connect] of Object.entries(CLIENTS)) {
  test(`a tunnel carries bytes both ways, to the end of each direction, over ${protocol}`, async (t) => {
    const { port } = await startEcho(t);
    const site = await startProxy(t, [`+127.0.0.1:${port}`]);
    const { status, headers, stream } = await connect(t, site, `localhost:${port}`);
    t.like({ status, headers }, { status: 200, headers: { 'proxy-status': 'h2o; next-hop="127.0.0.1"' } });
    const bytes = patternBytes(1_000_000);
    t.true((await buffer(stream.end(bytes))).equals(bytes));
  });

  test(`the rules judge the resolved address, however it is spelt, over ${protocol}`, async (t) => {
    const echo = await startEcho(t);
    const site = await startProxy(t, ['-127.0.0.0/8', '-[::1]', `+*:${echo.port}`]);
    for (const host of [
      '127.0.0.1',
      'localhost',
      '[::ffff:127.0.0.1]',
      '[::ffff:7f00:1]',
      '0.0.0.0',
      '[::]',
      '2130706433',
    ]) {
      const { status, headers } = await connect(t, site, `${host}:${echo.port}`);
      t.deepEqual([status, headers['proxy-status']], [403, 'h2o; error=destination_ip_prohibited'], host);
    }
    t.is(echo.connections, 0);
  });

  test(`a port that is closed, a gate and a path with no proxy each refuse, over ${protocol}`, async (t) => {
    const echo = await startEcho(t);
    const statusOf = async (site) => (await connect(t, await site, `127.0.0.1:${echo.port}`)).status;
    const rules = [`+127.0.0.1:${echo.port}`];
    t.is(await statusOf(startProxy(t, rules, { 'allow-from': ['10.0.0.0/8'] })), 403);
    t.is(await statusOf(startProxy(t, [])), 403);
    const backend = { 'proxy.reverse.url': (await startBackend(t)).url };
    t.is(await statusOf(startSite(t, { paths: { '/': backend } })), 501);
    t.is(await statusOf(startSite(t, { paths: { '/': { ...backend, 'proxy.connect': rules } } })), 501);
    t.is(await statusOf(startSite(t, { paths: { '/': { 'respond': 200, 'proxy.connect': rules } } })), 502);
    t.is(echo.connections, 0);
    // The mock listens on 127.0.0.1 alone.
    const { headers } = await connect(t, await startProxy(t, ['+127.0.0.2']), `127.0.0.2:${echo.port}`);
    t.is(headers['proxy-status'], 'h2o; error=connection_refused; next-hop="127.0.0.2"');
  });

  test(`an idle tunnel is closed, over ${protocol}`, async (t) => {
    const { port } = await startEcho(t);
    const site = await startProxy(t, ['+127.0.0.1'], { 'proxy.timeout.io': '100ms', 'proxy.timeout.connect': '1m' });
    const { stream } = await connect(t, site, `127.0.0.1:${port}`);
    await new Promise((resolve) => stream.resume().on('close', resolve).on('end', resolve));
    t.regex(site.errors.join(), /idle for 100 ms/);
  });
}

test('bytes that are sent ahead reach the tunnel, and are never read as a request', async (t) => {
  const echo = await startEcho(t);
  const { port } = await startProxy(t, [`+127.0.0.1:${echo.port}`], { respond: 204 });
  const ahead = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
  const send = async (target) =>
    String(await buffer(net.connect(port, '127.0.0.1').end(`CONNECT ${target} HTTP/1.1\r\nHost: a\r\n\r\n${ahead}`)));
  t.true((await send(`127.0.0.1:${echo.port}`)).endsWith(`\r\n\r\n${ahead}`));
  t.deepEqual((await send(`127.0.0.2:${echo.port}`)).match(/HTTP\/1.1 \d+/g), ['HTTP/1.1 403']);
  for (const target of ['127.0.0.1', '/', '127.0.0.1:0']) t.regex(await send(target), /^HTTP\/1.1 400/);
});

test('HEADERS inside a tunnel of HTTP/2 resets it', async (t) => {
  const { port } = await startEcho(t);
  const client = rawHttp2((await startProxy(t, [`+127.0.0.1:${port}`])).port);
  t.teardown(() => client.socket.destroy());
  const head = Object.entries({ ':method': 'CONNECT', ':authority': `127.0.0.1:${port}` });
  client.send(frame('HEADERS', END_HEADERS, 1, literals(head)));
  await client.waitFor({ type: 'HEADERS' });
  client.send(frame('HEADERS', END_HEADERS | END_STREAM, 1, literals([['a', 'b']])));
  t.like(await client.waitFor(({ type, id }) => id === 1 && type !== 'HEADERS'), { type: 'RST_STREAM', code: 1 });
});

test('other requests go on to the next handler', async (t) => {
  t.is((await (await startProxy(t, [], { respond: 204 })).get('/')).status, 204);
});

test('the first rule that matches decides', (t) => {
  const rules = ['-10.1.0.0/16', '+10.0.0.0:80-90/8', '+[2001:db8::]/32:*', '+*:443'].map(parseRule);
  const allows = (address, port) => createFilter(rules)([address], port).length === 1;
  t.deepEqual([allows('10.1.0.1', 443), allows('10.2.0.1', 90), allows('10.2.0.1', 91)], [false, true, false]);
  t.deepEqual([allows('2001:db8::1', 1), allows('::a02:1', 80), allows('192.0.2.1', 443)], [true, false, true]);
});

test('a bad rule, or a path other than the root, is an error', async (t) => {
  for (const rule of ['*', '+a.example', '+*/8', '+1.2.3.4/33', '+*:9-1', '+*:65536', '+::1', '+1.2.3.4/8:1/8'])
    t.is(parseRule(rule), undefined, rule);
  t.regex(
    (await load('listen: 8080\nhosts: {a: {paths: {/a: {proxy.connect: ["+*"]}}}}')).found.join(),
    /error wrong-level/,
  );
});

test('whatever is read as a rule can be applied', (t) => {
  const pieces = fc.constantFrom('*', '1.2.3.4', '[::1]', '[', ']', ':', '/', '-', '8', '443', '.');
  const property = fc.property(fc.string({ unit: pieces, maxLength: 6 }), (text) => {
    const rule = parseRule(`+${text}`);
    return (
      rule === undefined || rule.block === null || createFilter([rule])(['255.255.255.255'], rule.ports[0]).length === 0
    );
  });
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 3000 }));
});
