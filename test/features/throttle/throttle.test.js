import test from 'ava';
import { rawConnection } from '../../support/clients.js';
import { patternBytes, tempDir } from '../../support/files.js';
import { gate, handledBy } from '../../support/handler.js';
import { startSite, testEachProtocol } from '../../support/site.js';

const BYTES = patternBytes(300_000);
const root = tempDir({ 'file.bin': BYTES, 'tiny.bin': 'abc' });
const left = gate();
const site = await startSite(null, {
  'http3': true,
  'throttle-response': true,
  'paths': {
    '/': { 'file.dir': root, 'header.add': 'X-Traffic: 500000' },
    '/crawl': { 'file.dir': root, 'header.add': 'X-Traffic: 5' },
    '/zero': { 'file.dir': root, 'header.add': 'X-Traffic: 0' },
    '/endless': handledBy(() => ({
      headers: { 'x-traffic': '1000' },
      body: (async function* () {
        let made = 0;
        try {
          for (; ; made++) yield Buffer.alloc(65_536, 'x');
        } finally {
          left.open(made);
        }
      })(),
    })),
  },
});
test.after.always(() => site.close());

// Only the least time is checked, which a slow machine cannot break.
testEachProtocol('a body comes whole, and no faster than X-Traffic', async (t, protocol) => {
  const start = performance.now();
  const { body, headers } = await site.client(protocol)('/file.bin');
  t.true(performance.now() - start >= 490);
  t.true(body.equals(BYTES));
  t.like(headers, { 'content-length': '300000', 'x-traffic': undefined });
});

test('the lowest rates end', async (t) => {
  t.is((await site.get('/crawl/tiny.bin')).text, 'abc');
  t.is((await site.get('/zero/tiny.bin')).text, 'abc');
});

test('the producer is held back, and is stopped when the client leaves', async (t) => {
  const connection = rawConnection(site.port);
  connection.write('GET /endless HTTP/1.1\r\nhost: a\r\n\r\n');
  await connection.waitFor(/x{50}[^]*x{50}/);
  connection.socket.resetAndDestroy();
  t.true((await left) < 5);
});
