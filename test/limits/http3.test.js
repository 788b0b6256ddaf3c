// Each limit of HTTP/3, passed by a client of one worker that is under a memory cap.
import ava from 'ava';
import { startCapped } from '../support/capped.js';
import {
  ENCODER,
  frame,
  headers,
  hex,
  insertion,
  join,
  line,
  pseudo,
  rawHttp3,
  requestFrame,
  varint,
} from '../support/http3-frames.js';
import { noHttp3 } from '../support/http3.js';
import { testHttp3 } from '../support/site.js';
import { until } from '../support/wait.js';

const test = testHttp3.serial;
const server = noHttp3 === null ? await startCapped(null, { 'http3': true, 'http3-idle-timeout': 90 }) : null;
ava.after.always(() => server?.stop());

const POST = requestFrame('/count', 'POST');
const times = (count, bytes) => Buffer.alloc(count * bytes.length, bytes);
const openMany = (peer, count, ...parts) => Array.from({ length: count }, () => peer.open(...parts));
/** Sets the table's capacity to 16 KiB, and fills it with one entry. */
const LARGE_ENTRY = join(hex('3f e17f'), insertion('x-large', 'x'.repeat(16_000)));
const withEntries = (path, count) => frame('HEADERS', hex('0200'), pseudo(path).map(line), times(count, hex('80')));

/** Opens streams as fast as the server allows, until it closes the connection. */
async function repeat(peer, open) {
  for (let count = 0; count < 20_000 && peer.closed === null; count++)
    await peer.until(() => peer.closed ?? open(peer));
}

const FLOODS = {
  'too many stream resets': (peer) => repeat(peer, () => peer.open(requestFrame('/hold'))?.cancel()),
  'too many stream errors': (peer) => repeat(peer, () => peer.open(headers([]))?.end()),
  'too many unidirectional streams': (peer) => repeat(peer, () => peer.openUni(0x21)?.end()),
  'too many control frames': (peer) => peer.control.send(times(9000, frame('PRIORITY_UPDATE', varint(400), 'u=1'))),
  'too many unknown frames': (peer) => peer.open(times(9000, frame('GREASE'))),
  'too many empty DATA frames': (peer) => peer.open(POST, times(9000, frame('DATA'))),
  'too many QPACK instructions': (peer) =>
    peer.openUni(ENCODER, hex('3f45'), insertion('a', '1'), times(300_000, hex('00'))),
  'a control frame that is too long': (peer) => peer.control.send(hex('07'), varint(4097)),
  'too many unfinished field sections': (peer) => openMany(peer, 33, hex('01'), varint(128 * 1024), 'a'),
};

for (const [message, flood] of Object.entries(FLOODS)) {
  test(`a connection closes for ${message}`, async (t) => {
    const peer = await rawHttp3(t, server.tlsUrl);
    await flood(peer);
    t.like(await peer.until(() => peer.closed), { code: 'EXCESSIVE_LOAD', message });
  });
}

test('an unknown frame may not be endless', async (t) => {
  const peer = await rawHttp3(t, server.tlsUrl);
  peer.open(hex('21'), varint(2 ** 40));
  t.is(await peer.closeCode(), 'EXCESSIVE_LOAD');
});

test('32 streams may be blocked, and no more', async (t) => {
  const peer = await rawHttp3(t, server.tlsUrl);
  openMany(peer, 32, withEntries('/ok', 1));
  t.is((await peer.get('/ok').response()).text, 'ok');
  peer.open(withEntries('/ok', 1));
  t.is(await peer.closeCode(), 'DECOMPRESSION_FAILED');
});

test('a section that is too large, encoded or decoded, gets 431 and harms no other', async (t) => {
  const peer = await rawHttp3(t, server.tlsUrl);
  const tooLong = join(hex('01'), varint(128 * 1024 + 1));
  peer.openUni(ENCODER, LARGE_ENTRY);
  for (const parts of [[tooLong], [POST, tooLong], [withEntries('/ok', 50_000)]])
    t.is((await peer.open(...parts).response()).status, 431);
  t.is((await peer.get('/ok').response()).text, 'ok');
});

test('heads and trailers are refused while the open requests have huge heads', async (t) => {
  const peer = await rawHttp3(t, server.tlsUrl);
  peer.openUni(ENCODER, LARGE_ENTRY);
  await peer.open().end(withEntries('/ok', 1)).response();
  const upload = peer.open(POST);
  const streams = openMany(peer, 40).map((stream) => stream.end(withEntries('/hold', 8)));
  await peer.until(() => streams.filter(({ reset }) => reset === 'REQUEST_REJECTED').length === 14);
  t.is((await server.state()).held, 26);
  t.is((await upload.end(headers([['a', 'b']])).response()).status, 431);
});

test('a client that neither reads nor lets us read makes the server hold little', async (t) => {
  const before = await server.state();
  const peer = await rawHttp3(t, server.tlsUrl, { transport: { streamWindow: 4096 } });
  const downloads = Array.from({ length: 50 }, () => Object.assign(peer.get('/endless'), { reads: false }));
  const uploads = openMany(peer, 49, requestFrame('/hold', 'POST'), frame('DATA', Buffer.alloc(100_000)));
  await peer.until(() => downloads.every(({ length }) => length > 0));
  await until(() => peer.connection.bytesAcked >= 49 * 65_536, 'the windows to fill');
  const after = await server.state();
  t.true(uploads.every(({ quic }) => quic.window < 0));
  t.true(after.produced - before.produced <= 50 * 256 * 1024 && after.live - before.live < 12, JSON.stringify(after));
});

test('the worker has come through unharmed, and every handler was cancelled', async (t) => {
  await until(async () => (await server.state()).held === 0, 'handlers to be cancelled');
  await server.assertServing(t);
});
