// The soak's clients. Each checks every byte that it stays for.
import { randomBytes, randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { connectClient, connectHttp3Client, transfer, verify } from '../support/bodies.js';
import { rawConnection, request } from '../support/clients.js';
import { END_HEADERS, frame, rawHttp2, requestFrame, word } from '../support/http2-frames.js';
import { connectHttp3 } from '../support/http3.js';

/** In milliseconds. */
const PATIENCE = 30_000;
const oneOf = (list) => list[randomInt(list.length)];
const anyPathToLeave = () =>
  oneOf(['/echo', '/hold', '/endless', '/proxy/echo', '/fastcgi/echo', '/behind/echo', '/files/2200000']);
const anyTransfer = () => transfer(randomInt(1_000_000));

/** Runs every kind of client for as long as `goesOn()`, adding to `counts` and `failures`. `rest` is in milliseconds. */
export async function runTraffic(servers, goesOn, counts, failures, rest) {
  const overQuic = servers.steady.http3Url === undefined ? [] : [stayOnDeployed, breakOffQuic];
  await Promise.all(
    [browse, browse, browseBehind, visitDeployed, askSmall, breakOff, ...overQuic].map(async (visit) => {
      while (goesOn()) {
        await inTime(visit(servers, counts), 'it').catch((error) =>
          sleep(100, failures.push(`${visit.name}: ${error.message}`)),
        );
        if (rest > 0) await sleep([visitDeployed, stayOnDeployed].includes(visit) ? rest / 10 : rest);
      }
    }),
  );
}

function inTime(work, what, limit = 2 * PATIENCE) {
  let timer;
  const late = new Promise(
    (_, reject) => (timer = setTimeout(() => reject(new Error(`${what} did not end in ${limit / 1000} s`)), limit)),
  );
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** Some readers are slow, and some leave in the middle. */
async function fetchOne(client, wanted, counts) {
  const [leaves, slow] = [randomInt(5) === 0, randomInt(5) === 0];
  const between = (at) => (leaves && at < wanted.expected.length ? ++counts.aborts : slow && sleep(2));
  await inTime(
    client.open(wanted).then((response) => verify(wanted, response, between)),
    `${client.name} ${wanted.path} (${wanted.expected.length} bytes)`,
    PATIENCE,
  );
  counts.requests++;
}

async function onOneClient({ url, tlsUrl, http3Url }, work) {
  const client =
    http3Url !== undefined && randomInt(4) === 0
      ? connectHttp3Client(http3Url)
      : connectClient(oneOf([url, tlsUrl]), oneOf([false, true]));
  await work(client).finally(client.close);
}

function browse({ steady }, counts, prefix = '') {
  return onOneClient(steady, (client) =>
    Promise.all(
      [0, 1, 2].map(async () => {
        for (let i = 0; i < 4; i++) {
          const wanted = anyTransfer();
          await fetchOne(client, { ...wanted, path: prefix + wanted.path }, counts);
        }
      }),
    ),
  );
}

function browseBehind(servers, counts) {
  return browse(servers, counts, '/behind');
}

/** One request a connection, since Node's clients do not resend one that crosses a drain. */
function visitDeployed({ deployed }, counts) {
  return onOneClient(deployed, (client) => fetchOne(client, anyTransfer(), counts));
}

/** Our HTTP/3 client does resend what a GOAWAY has refused, so it keeps its connection across deploys. */
async function stayOnDeployed({ deployed }, counts) {
  const client = connectHttp3Client(deployed.http3Url);
  try {
    for (let i = 0; i < 10; i++) await fetchOne(client, anyTransfer(), counts);
  } finally {
    await client.close();
  }
}

/** Many requests, each with a path, a host and fields never seen before, for whatever remembers those. */
async function askSmall({ steady }, counts) {
  const unique = () => randomBytes(12).toString('hex');
  const client = rawConnection(steady.port);
  const heads = Array.from(
    { length: 200 },
    (_, i) =>
      `GET ${oneOf(['/ok', '/behind/ok'])}/${unique()} HTTP/1.1\r\nhost: ${unique()}\r\n` +
      `${i === 199 ? 'connection: close\r\n' : ''}\r\n`,
  );
  client.write(heads.join(''));
  const answered = (await client.closed).split('\r\n\r\nok').length - 1;
  if (answered !== heads.length) throw new Error(`${answered} of ${heads.length} pipelined requests were answered`);

  const peer = rawHttp2(steady.port);
  peer.send(
    ...Array.from({ length: 100 }, (_, i) =>
      requestFrame(2 * i + 1, `/files/${unique()}`, { fields: [[unique(), unique()]] }),
    ),
  );
  await peer.waitFor({ type: 'DATA', id: 199 }).finally(() => peer.socket.destroy());
  if (peer.bodyOf(199).toString() !== 'not found') throw new Error('a missing file was found');

  const text = unique().repeat(2000);
  const { body } = await request(steady.url, '/compressed/echo', {
    method: 'POST',
    body: text,
    headers: { 'accept-encoding': 'gzip' },
  });
  if (gunzipSync(body).toString() !== text) throw new Error('a compressed body came back changed');
  counts.requests += 301;
}

/** Resets a connection at some point of a request that is never finished, or that is nonsense. */
async function breakOff({ steady, deployed }, counts) {
  const { port, tlsPort } = oneOf([steady, steady, deployed]);
  const path = anyPathToLeave();
  const [peer, plain, secure] = [rawHttp2(port), rawConnection(port), rawConnection(tlsPort)];
  peer.send(
    requestFrame(1, path, { method: 'POST', flags: END_HEADERS }),
    frame('DATA', 0, 1, 'part'),
    requestFrame(3, path),
    frame('RST_STREAM', 0, 3, word(8)),
  );
  plain.socket.pause();
  plain.write(
    oneOf([
      `GET ${path} HTTP/1.1\r\nhost: a\r\n\r\n`,
      `POST ${path} HTTP/1.1\r\nhost: a\r\ncontent-length: 999999\r\n\r\n${'x'.repeat(200_000)}`,
      'GET / HT',
      '\0',
    ]),
  );
  secure.write(oneOf(['\x16\x03\x01\x02\x00\x01', randomBytes(50).toString('latin1')]));
  await sleep(randomInt(10, 100));
  for (const { socket } of [peer, plain, secure]) if (!socket.destroyed) socket.resetAndDestroy();
  counts.aborts += 3;
}

/** The same over QUIC: an upload that stops, a request that is cancelled, and a datagram of nonsense. */
async function breakOffQuic({ steady }, counts) {
  const [connection, stranger] = [await connectHttp3(steady.http3Url), createSocket('udp4')];
  const path = anyPathToLeave();
  (await connection.open(path, { method: 'POST', ended: false })).write('part');
  const cancelled = await connection.open(path);
  stranger.send(randomBytes(randomInt(1400)), steady.http3Port, '127.0.0.1', () => stranger.close());
  await sleep(randomInt(10, 100));
  cancelled.destroy();
  await sleep(randomInt(10, 100));
  connection.close();
  counts.aborts += 3;
}
