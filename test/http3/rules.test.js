// What RFC 9114, RFC 9204 and RFC 9218 forbid a client, and the code that each mistake gets.
import ava from 'ava';
import { PROBE } from '../support/capped.js';
import {
  CODES,
  CONTROL,
  DECODER,
  ENCODER,
  PUSH,
  frame,
  headers,
  hex,
  insertion,
  line,
  pseudo,
  rawHttp3,
  readFrames,
  requestFrame,
  varint,
} from '../support/http3-frames.js';
import { startSite, testHttp3 as test } from '../support/site.js';

const site = await startSite(null, { http3: true, paths: { '/': PROBE, '/status': { status: true } } });
ava.after.always(() => site.close());

const SETTINGS = frame('SETTINGS');
const POST = requestFrame('/count', 'POST');
const TRAILERS = headers([['x-sum', '1']]);
const control =
  (...parts) =>
  (peer) =>
    peer.openUni(CONTROL, ...parts);
const message =
  (...parts) =>
  (peer) =>
    peer.open(...parts);

const CONNECTION_ERRORS = {
  MISSING_SETTINGS: {
    'a control stream that begins with GOAWAY': control(frame('GOAWAY', '\0')),
    'a control stream that begins with an unknown frame': control(frame('GREASE')),
  },
  SETTINGS_ERROR: {
    'a setting of HTTP/2': control(frame('SETTINGS', hex('0401'))),
    'a setting that is given twice': control(frame('SETTINGS', hex('0601 0601'))),
  },
  FRAME_UNEXPECTED: {
    'a second SETTINGS': control(SETTINGS, SETTINGS),
    'DATA on the control stream': control(SETTINGS, frame('DATA', 'a')),
    'HEADERS on the control stream': control(SETTINGS, POST),
    "HTTP/2's PING": control(SETTINGS, frame(0x6)),
    'DATA before HEADERS': message(frame('DATA', 'a')),
    'DATA after trailers': message(POST, TRAILERS, frame('DATA', 'a')),
    'trailers after trailers': message(POST, TRAILERS, TRAILERS),
    'PUSH_PROMISE from a client': message(POST, frame('PUSH_PROMISE', '\0')),
    'PRIORITY_UPDATE on a request stream': message(frame('PRIORITY_UPDATE', '\0')),
  },
  FRAME_ERROR: {
    'a SETTINGS that ends inside a value': control(frame('SETTINGS', hex('0640'))),
    'a GOAWAY with a byte to spare': control(SETTINGS, frame('GOAWAY', '\0\0')),
    'a stream that ends inside a payload': (peer) => peer.open(POST).end(hex('0005'), 'ab'),
    "a stream that ends inside a frame's header": (peer) => peer.open(POST).end(hex('0040')),
  },
  ID_ERROR: {
    'a CANCEL_PUSH': control(SETTINGS, frame('CANCEL_PUSH', '\0')),
    'a MAX_PUSH_ID that goes down': control(SETTINGS, frame('MAX_PUSH_ID', '\x02'), frame('MAX_PUSH_ID', '\x01')),
    'a GOAWAY that goes up': control(SETTINGS, frame('GOAWAY', '\x01'), frame('GOAWAY', '\x02')),
    'a PRIORITY_UPDATE for a unidirectional stream': control(SETTINGS, frame('PRIORITY_UPDATE', '\x02')),
  },
  STREAM_CREATION_ERROR: {
    'a second control stream': (peer) => [peer.openUni(CONTROL), peer.openUni(CONTROL)],
    'a second encoder stream': (peer) => [peer.openUni(ENCODER), peer.openUni(ENCODER)],
    'a push stream from a client': (peer) => peer.openUni(PUSH),
  },
  CLOSED_CRITICAL_STREAM: {
    'the end of the control stream': (peer) => peer.openUni(CONTROL, SETTINGS).end(),
    'a reset of the encoder stream': async (peer) => {
      const stream = peer.openUni(ENCODER, hex('3f45'), insertion('a', '1'));
      await peer.until(() => peer.receivedOn(DECODER).length);
      stream.quic.reset(0);
    },
    "stopping the server's control stream": async (peer) =>
      (await peer.until(() => peer.incoming[0])).quic.stopSending(0),
  },
  DECOMPRESSION_FAILED: { 'an index outside the table': message(frame('HEADERS', hex('0000 80'))) },
  ENCODER_STREAM_ERROR: { 'a table that is too large': (peer) => peer.openUni(ENCODER, hex('3f ffff03')) },
  DECODER_STREAM_ERROR: { 'an acknowledgement of nothing': (peer) => peer.openUni(DECODER, hex('84')) },
};

for (const [code, cases] of Object.entries(CONNECTION_ERRORS)) {
  for (const [title, act] of Object.entries(cases)) {
    test(`${title} closes the connection with ${code}`, async (t) => {
      const peer = await rawHttp3(t, site.tlsUrl, { settings: null });
      await act(peer);
      t.is(await peer.closeCode(), code);
    });
  }
}

const without = (name) => pseudo('/ok').filter(([other]) => other !== name);
const MALFORMED = {
  'a pseudo-header is missing': without(':scheme'),
  'the request names no host': without(':authority'),
  'a pseudo-header after a header': [...pseudo('/ok'), ['a', 'b'], [':path', '/']],
  'an unknown or repeated pseudo-header': [...pseudo('/ok'), [':protocol', 'websocket']],
  'HTTP/3 has no transfer-encoding header': [...pseudo('/ok'), ['transfer-encoding', 'chunked']],
  'invalid character in a header': [...pseudo('/ok'), ['a', 'b\r\nc: d']],
};

test('a malformed request is told why, is stopped with MESSAGE_ERROR, and harms no other', async (t) => {
  const peer = await rawHttp3(t, site.tlsUrl);
  for (const [text, fields] of Object.entries(MALFORMED)) {
    const stream = peer.open(headers(fields));
    t.like(await stream.response(), { status: 400, text });
    t.is(await peer.until(() => stream.stopped), 'MESSAGE_ERROR');
  }
  const sized = requestFrame('/count', 'POST', { 'content-length': '2' });
  for (const body of ['a', 'abc']) t.is((await peer.open(sized).end(frame('DATA', body)).response()).status, 400);
  const badTrailers = peer.open(POST).end(headers([[':path', '/']]));
  t.is((await badTrailers.response()).status, 400);
  t.is((await peer.get('/ok').response()).text, 'ok');
  const events = JSON.parse((await site.get('/status/json?show=events')).text);
  t.true(events['http3-errors.message'] >= Object.keys(MALFORMED).length + 3);
  t.regex((await site.get('/status/metrics')).text, /http3_errors_total\{error="message"\} \d+/);
});

test('a stream that ends with no head is reset with REQUEST_INCOMPLETE', async (t) => {
  const peer = await rawHttp3(t, site.tlsUrl);
  t.is((await peer.open().end(frame('GREASE')).response()).reset, 'REQUEST_INCOMPLETE');
});

test('unknown settings, frames and streams are ignored', async (t) => {
  const peer = await rawHttp3(t, site.tlsUrl, { settings: [0x21, 7, 2 ** 50, 2 ** 50] });
  peer.control.send(frame(2 ** 50, 'a'), frame('MAX_PUSH_ID', '\x05'));
  peer.connection.openStream(true).reset(0);
  const unknown = peer.openUni(2 ** 50, 'abc');
  t.is(await peer.until(() => unknown.stopped), 'STREAM_CREATION_ERROR');
  const stream = peer.open(frame('GREASE', 'a'), POST, frame('GREASE'), frame('DATA', 'ab')).end(frame('GREASE'));
  t.is((await stream.response()).text, 'counted 2.');
});

test("the server's control stream begins with its limits", async (t) => {
  const peer = await rawHttp3(t, site.tlsUrl);
  const { type, payload } = await peer.until(() => readFrames(peer.receivedOn(CONTROL))[0]);
  t.deepEqual([type, payload], ['SETTINGS', Buffer.concat([6, 131_072, 0x21, 0, 1, 16_384, 7, 32].map(varint))]);
});

test('a blocked request waits for its entry, holds up no other, and is acknowledged or cancelled', async (t) => {
  const peer = await rawHttp3(t, site.tlsUrl);
  const blocked = (path) => frame('HEADERS', hex('0200'), pseudo(path, 'POST').map(line), hex('80'));
  const [withBody, withField, cancelled] = [
    peer.open(blocked('/count')).end(frame('DATA', 'abc')),
    peer.open().end(blocked('/field/x-late')),
    peer.open(blocked('/count')),
  ];
  t.is((await peer.get('/ok').response()).text, 'ok');
  cancelled.quic.reset(CODES.REQUEST_CANCELLED);
  t.is((await cancelled.response()).reset, 'REQUEST_REJECTED');
  t.is(withBody.length + withField.length, 0);
  peer.openUni(ENCODER, hex('3f45'), insertion('x-late', 'four'));
  t.like([await withBody.response(), await withField.response()], [{ text: 'counted 3.' }, { text: 'length 4.' }]);
  await peer.until(() => peer.receivedOn(DECODER).length >= 3);
  t.deepEqual(peer.receivedOn(DECODER), hex('48 80 84'));
});
