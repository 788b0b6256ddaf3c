// Large bodies pass through memory that is used again. Nothing that outlives a call may still point into it.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import test from 'ava';
import { BodyStream } from '../../dist/core/http/body-stream.js';
import { Spool } from '../../dist/core/http/spool.js';
import { digest, startBackend } from '../support/backends.js';
import { startFront } from '../support/proxy-front.js';

const IN_MEMORY = { directory: '', threshold: Infinity };

test('a lent chunk is copied unless its sink is ready to be lent it', (t) => {
  const [lent, got] = [Buffer.alloc(10_000), []];
  const stream = new BodyStream();
  const take = (how) => (chunk) => got.push([how, chunk[0], chunk.buffer === lent.buffer]) < 2;
  stream.writeLent(lent.fill(1), 0, 10_000);
  lent.fill(0);
  stream.read({ write: take('write'), lend: take('lend') });
  t.false(stream.writeLent(lent.fill(2), 0, 10_000));
  stream.writeLent(lent.fill(3), 0, 10_000);
  lent.fill(0);
  stream.resume();
  t.deepEqual(got, [
    ['write', 1, false],
    ['lend', 2, true],
    ['write', 3, false],
  ]);
});

test('what a spool has given out, or was given to keep, is not changed by later bodies', (t) => {
  const [first, given] = [new Spool(IN_MEMORY), Buffer.from('abc')];
  first.append(given, false);
  first.append(Buffer.alloc(200_000, 'x'));
  const piece = first.readAt(0);
  first.close();
  const second = new Spool(IN_MEMORY);
  second.append(Buffer.alloc(300_000, 'y'));
  second.close();
  t.deepEqual([String(given), String(piece)], ['abc', 'abc'.padEnd(65_536, 'x')]);
});

test('large bodies that share a connection with small windows arrive whole, both ways', async (t) => {
  const site = await startFront(t, await startBackend(t, (incoming, response) => incoming.pipe(response)));
  const session = http2.connect(site.tlsUrl, { rejectUnauthorized: false, settings: { initialWindowSize: 30_001 } });
  t.teardown(() => once(session.close() ?? session, 'close'));
  const bodies = [1, 2, 3, 4].map(() => randomBytes(1_000_003));
  const echo = async (body) => digest(Buffer.concat(await session.request({ ':method': 'POST' }).end(body).toArray()));
  t.deepEqual(await Promise.all(bodies.map(echo)), bodies.map(digest));
});
