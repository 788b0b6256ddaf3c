import { MODIFIED } from '../documents.js';
import { ABSENT } from '../judge.js';
import { dialogue, inTurn, raw } from '../probes.js';
import { BAD_GATEWAY } from '../rows.js';

const moves = (location, status = 302) => ({ answer: { status, headers: { Location: location } }, status });
const says = (text, more) => ({ answer: { raw: text, close: true }, ...more });
const UPGRADE =
  'Host: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ' +
  'dGhlIHNhbXBsZSBub25jZQ==\r\n';
const SWITCH = {
  status: 101,
  headers: { 'Connection': 'Upgrade', 'Upgrade': 'websocket', 'Sec-WebSocket-Accept': 'x' },
};

export default [
  {
    title: 'proxy',
    config: `
hosts:
  default:
    paths:
      /: {proxy.reverse.url: "http://$BACKEND/"}
      /app: {proxy.reverse.url: "http://$BACKEND/base"}
      /host: {proxy.reverse.url: "http://$BACKEND/base/", proxy.preserve-host: ON}
      /host-after: {proxy.preserve-host: ON, proxy.reverse.url: "http://$BACKEND/"}
      /socket: {proxy.reverse.url: "http://[unix:$SOCKET]/base/"}
      /socket-host: {proxy.reverse.url: "http://[unix:$SOCKET]/", proxy.preserve-host: ON}
      /two: {proxy.reverse.url: "http://$BACKEND/", proxy.reverse.url: "http://$OTHER/"}
      /fresh: {proxy.reverse.url: "http://$OTHER/", proxy.timeout.keepalive: 0}
      /kept: {proxy.reverse.url: "http://$OTHER/", proxy.timeout.keepalive: 60000}
      /named: {proxy.reverse.url: "http://$BACKEND/", proxy.proxy-protocol: ON, proxy.timeout.keepalive: 0}
      /slow: {proxy.reverse.url: "http://$BACKEND/", proxy.timeout.io: 500}
      /trusted: {proxy.reverse.url: "https://$SECURE/", proxy.ssl.cafile: $SECURE_CA}
      /trusted-host: {proxy.reverse.url: "https://$SECURE/", proxy.ssl.cafile: $SECURE_CA, proxy.preserve-host: ON}
      /untrusted: {proxy.reverse.url: "https://$SECURE/"}
      /other-authority: {proxy.reverse.url: "https://$SECURE/", proxy.ssl.cafile: $CERTIFICATE}
      /unchecked: {proxy.reverse.url: "https://$SECURE/", proxy.ssl.verify-peer: OFF}
      /resumed: {proxy.reverse.url: "https://$SECURE/", proxy.ssl.verify-peer: OFF, proxy.timeout.keepalive: 0, proxy.ssl.session-cache: {capacity: 10, lifetime: 600}}
      /unresumed: {proxy.reverse.url: "https://$SECURE/", proxy.ssl.verify-peer: OFF, proxy.timeout.keepalive: 0, proxy.ssl.session-cache: OFF}
      /socket.io: {proxy.reverse.url: "http://$BACKEND/", proxy.websocket: ON, header.add: "X-A: 1", proxy.header.add: "X-B: 2"}
      /brief: {proxy.reverse.url: "http://$BACKEND/", proxy.websocket: ON, proxy.websocket.timeout: 100}
`,
    cases: [
      [
        'the forwarding headers',
        'GET /a?b',
        {
          gives: { 'backend': 'BACKEND GET /a?b', 'backend.host': '$BACKEND', 'backend.x-forwarded-for': '127.0.0.1' },
        },
      ],
      ['an empty query', 'GET /app/a?', { gives: { backend: 'BACKEND GET /base/a?' } }],
      [
        'a query keeps its dots and escapes',
        'GET /app/a?x=/../%2e&y=%zz|',
        { gives: { backend: 'BACKEND GET /base/a?x=/../%2e&y=%zz|' } },
      ],
      ['reserved characters keep their spelling', 'GET /app/a%2Fb%3F%23;c=d%3B/%7e+@'],
      ['an unknown method', 'PURGE /a', { gives: { backend: 'BACKEND PURGE /a' } }],
      [
        'PATCH with a body',
        'PATCH /a',
        { body: 'sent', gives: { 'backend.body': 'sent', 'backend.content-length': '4' } },
      ],
      ['PUT with no body', 'PUT /a', { gives: { 'backend.content-length': '0' } }],
      [
        'GET with a body',
        'GET /a',
        { body: 'sent', headers: { 'content-length': 4 }, gives: { 'backend.body': 'sent' } },
      ],
      ['a large upload', 'POST /a', { body: 'x'.repeat(300_000), gives: { 'backend.content-length': '300000' } }],
      [
        'an upload with no length',
        raw(
          'POST /a HTTP/1.1\r\nHost: a\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n' +
            '1;x=y\r\nc\r\n0\r\n\r\n',
        ),
        { gives: { 'backend.body': 'abc' } },
      ],
      [
        'conditions, ranges and credentials pass',
        'GET /a',
        {
          headers: {
            'if-none-match': '"a"',
            'range': 'bytes=0-1',
            'authorization': 'Bearer x',
            'x_under': '1',
            'x-empty': '',
          },
        },
      ],
      ['repeated headers stay apart', 'GET /a', { headers: { 'x-a': ['1', '2'] }, gives: { 'backend.x-a': '1\n2' } }],
      [
        'two Cookie lines are joined',
        raw('GET /a HTTP/1.0\r\nCookie: a=1\r\nX-A: 1\r\nCookie: b=2\r\n\r\n'),
        { gives: { 'backend.cookie': 'a=1; b=2' } },
      ],
      ['Via lines are joined', 'GET /a', { headers: { via: ['1.0 a', '1.1 b'] } }],
      [
        'other forwarding headers pass',
        'GET /a',
        { headers: { 'forwarded': 'for=192.0.2.1', 'x-forwarded-host': 'a', 'x-real-ip': '192.0.2.1' } },
      ],
      [
        'headers of the connection do not pass',
        'GET /a',
        {
          over: 'http1',
          headers: { 'keep-alive': 'timeout=5', 'te': 'gzip', 'upgrade': 'other', 'http2-settings': 'AA' },
        },
      ],
      [
        'Proxy-Connection',
        'GET /a',
        {
          over: 'http1',
          headers: { 'proxy-connection': 'keep-alive' },
          differs: { row: 'Proxy-Connection is not passed on', ours: { 'backend.proxy-connection': ABSENT } },
        },
      ],
      [
        'Expect is answered here',
        dialogue(
          'POST /a HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n',
          /\r\n\r\n/,
          'ab',
          /backend$/,
        ),
        {
          gives: { 'status': 100, 'body': /^HTTP\/1.1 200/, 'backend.expect': ABSENT },
        },
      ],
      [
        'an HTTP/1.0 client',
        raw('GET /a HTTP/1.0\r\n\r\n'),
        { answer: { chunked: true }, gives: { 'body': 'from the backend', 'backend.via': '1.0 default' } },
      ],
      [
        'a target in absolute form',
        raw('GET http://a.test/host/x HTTP/1.1\r\nHost: a.test\r\nConnection: close\r\n\r\n'),
        {
          differs: {
            row: 'A target in absolute form',
            ours: { 'backend': 'BACKEND GET /base/x', 'backend.host': 'a.test' },
          },
        },
      ],
      [
        'preserve-host keeps the port and the capitals',
        'GET /host/a',
        { headers: { host: 'Shop.Test:81' }, gives: { 'backend.host': 'Shop.Test:81' } },
      ],
      [
        'preserve-host with no Host',
        raw('GET /host-after/a HTTP/1.0\r\n\r\n'),
        { gives: { 'backend.host': 'default' } },
      ],
      [
        'a Unix socket',
        'GET /socket/a',
        { differs: { row: 'The Host of a backend on a Unix socket', ours: { 'backend.host': 'localhost' } } },
      ],
      ['a Unix socket with preserve-host', 'POST /socket-host/a', { body: 'x', gives: { backend: 'SOCKET POST /a' } }],
      ['the first of two proxies', 'GET /two/a', { gives: { backend: 'BACKEND GET /a' } }],
      [
        'no keep-alive',
        inTurn('/fresh/1', '/fresh/2'),
        { gives: { 'backend.connection': 'close', 'backend2.reused': false } },
      ],
      ['keep-alive', inTurn('/kept/1', '/kept/2'), { gives: { 'backend2.reused': true } }],
      [
        "keep-alive after the backend's close",
        inTurn('/kept/1', '/kept/2'),
        { answer: [{ headers: { Connection: 'close' } }, {}], gives: { 'backend2.reused': false } },
      ],
      [
        'the PROXY line',
        'GET /named/a',
        { gives: { 'backend.proxy-line': 'PROXY TCP4 127.0.0.1 127.0.0.1 $CLIENT_PORT $PORT' } },
      ],
      [
        'a silent backend',
        'GET /slow/a',
        {
          over: 'h2',
          answer: { silent: true },
          differs: { row: 'A backend that times out gives 504', ours: { status: 504 } },
        },
      ],
      ['TLS with the right authority', 'GET /trusted/a', { gives: { backend: 'SECURE GET /a' } }],
      [
        "TLS checks the URL's name under preserve-host",
        'GET /trusted-host/a',
        { headers: { host: 'shop.test' }, gives: { 'backend.host': 'shop.test' } },
      ],
      [
        'TLS with an unknown authority',
        'GET /untrusted/a',
        { status: 502, gives: { backend: '' }, differs: BAD_GATEWAY },
      ],
      ['TLS with another authority', 'GET /other-authority/a', { status: 502, differs: BAD_GATEWAY }],
      ['TLS unchecked', 'POST /unchecked/a', { body: 'x' }],
      ['TLS sessions are resumed', inTurn('/resumed/1', '/resumed/2'), { gives: { 'backend2.resumed': true } }],
      ['TLS with no session cache', inTurn('/unresumed/1', '/unresumed/2'), { gives: { 'backend2.resumed': false } }],
      [
        'Location is mapped back',
        'GET /app/a',
        { ...moves('http://$BACKEND/base/b?c#d'), gives: { location: /^https?:\/\/127.0.0.1:\$PORT\/app\/b\?c#d$/ } },
      ],
      [
        'Location under preserve-host',
        'GET /host/a',
        { ...moves('http://shop.test/base/b'), headers: { host: 'shop.test' } },
      ],
      [
        "Location of the backend's own name under preserve-host",
        'GET /host-after/a',
        {
          ...moves('http://$BACKEND/b'),
          headers: { host: 'shop.test' },
          differs: {
            row: 'Location is rewritten on whole segments',
            ours: { location: /^https?:\/\/shop.test\/host-after\/b$/ },
          },
        },
      ],
      ['Location with no scheme', 'GET /app/a', moves('//$BACKEND/base/b')],
      [
        'Location with another scheme',
        'GET /app/a',
        {
          ...moves('https://$BACKEND/base/b'),
          over: 'http1',
          differs: { row: 'A Location that puts another scheme', ours: { location: 'http://127.0.0.1:$PORT/app/b' } },
        },
      ],
      ['Location with no path', 'GET /a', moves('http://$BACKEND')],
      ['Location with dots', 'GET /app/a', moves('http://$BACKEND/base/x/../b')],
      [
        'Location from a TLS backend',
        'GET /unchecked/a',
        {
          ...moves('https://$SECURE/b', 301),
          differs: { row: 'Location is rewritten for an https backend', ours: { location: /:\$PORT\/unchecked\/b$/ } },
        },
      ],
      ['Location on a 200', 'GET /app/a', moves('http://$BACKEND/base/b', 200)],
      [
        'Content-Location and cookies are left alone',
        'GET /app/a',
        { answer: { headers: { 'Content-Location': 'http://$BACKEND/base/b', 'Set-Cookie': 'a=1; Path=/base' } } },
      ],
      ["the backend's Server", 'GET /a', { answer: { headers: { Server: 'theirs' } }, gives: { server: 'h2o' } }],
      [
        "the backend's Date",
        'GET /a',
        {
          answer: { headers: { Date: MODIFIED } },
          differs: { row: "A backend's Date is passed on", ours: { date: MODIFIED } },
        },
      ],
      [
        "the backend's headers of the connection",
        'GET /a',
        {
          answer: { headers: { 'Keep-Alive': 'timeout=5', 'Upgrade': 'h2c', 'Proxy-Authenticate': 'Basic' } },
          gives: { 'keep-alive': ABSENT },
        },
      ],
      ['a 204', 'DELETE /a', { answer: { status: 204 }, status: 204, gives: { 'content-length': ABSENT } }],
      [
        'a 304 with a length',
        'GET /a',
        { answer: { status: 304, headers: { 'Content-Length': 5, 'ETag': '"a"' } }, status: 304 },
      ],
      ['HEAD keeps the length', 'HEAD /a', { gives: { 'content-length': '16' } }],
      ['HEAD of a chunked answer', 'HEAD /a', { answer: { chunked: true }, gives: { 'content-length': ABSENT } }],
      ['an unknown status', 'GET /a', { answer: { status: 799 }, status: 799 }],
      [
        'an HTTP/1.0 answer that ends with the connection',
        'GET /fresh/a',
        says('HTTP/1.0 200 OK\r\n\r\nall of it', { gives: { body: 'all of it' } }),
      ],
      ['a status with no reason', 'GET /fresh/a', says('HTTP/1.1 200 \r\nContent-Length: 2\r\n\r\nok')],
      ['bare line feeds', 'GET /fresh/a', says('HTTP/1.1 200 OK\nX-A: 1\nContent-Length: 2\n\nok')],
      [
        'spaces around a value',
        'GET /fresh/a',
        says('HTTP/1.1 200 OK\r\nX-A:\t 1\r\nX-B:2\r\nContent-Length: 2\r\n\r\nok'),
      ],
      [
        'bytes past ASCII in a value',
        'GET /a',
        { answer: { headers: { 'Content-Disposition': 'attachment; filename="caf\xc3\xa9\xff"' } } },
      ],
      [
        'more than the length',
        'GET /fresh/a',
        says('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nokay', { gives: { body: 'ok' } }),
      ],
      [
        'chunk extensions',
        'GET /fresh/a',
        says('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n00A;x=y\r\n0123456789\r\n0\r\n\r\n'),
      ],
      [
        'an unasked 100',
        'GET /fresh/a',
        says('HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok'),
      ],
      [
        'a 102',
        'GET /fresh/a',
        says('HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok', {
          differs: { row: 'Trailers are passed on, and 1xx responses', ours: { informational: '102' }, over: 'h2' },
        }),
      ],
      [
        'trailers',
        'GET /fresh/a',
        says('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n', {
          differs: { row: 'Trailers are passed on, and 1xx responses', ours: { 'trailer.x-sum': '1' } },
        }),
      ],
      ['a close with no answer', 'POST /fresh/a', says('', { body: 'x', status: 502, differs: BAD_GATEWAY })],
      [
        'a WebSocket',
        dialogue(`GET /socket.io/a HTTP/1.1\r\n${UPGRADE}\r\n`, /\r\n\r\n/, 'ping', /ping$/),
        {
          answer: SWITCH,
          gives: { 'status': 101, 'body': 'ping', 'backend.upgrade': 'websocket', 'backend.x-b': '2' },
        },
      ],
      [
        'a WebSocket that is refused',
        dialogue(`GET /socket.io/a HTTP/1.1\r\n${UPGRADE}\r\n`, /backend$/),
        { answer: { status: 403 }, gives: { status: 403 } },
      ],
      [
        'a WebSocket where it is off',
        dialogue(`GET /a HTTP/1.1\r\n${UPGRADE}\r\n`, /backend$/),
        { gives: { 'status': 200, 'backend.upgrade': ABSENT } },
      ],
      [
        'another upgrade where WebSocket is on',
        'GET /socket.io/a',
        { over: 'http1', headers: { connection: 'upgrade', upgrade: 'other' } },
      ],
      ['a plain request where WebSocket is on', 'POST /socket.io/a', { body: 'x' }],
      [
        'an idle WebSocket is closed',
        raw(`GET /brief/a HTTP/1.1\r\n${UPGRADE}\r\n`),
        { answer: SWITCH, gives: { status: 101 } },
      ],
    ],
  },
];
