import { readFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import test from 'ava';
import { tempDir } from '../../support/files.js';
import { startSite } from '../../support/site.js';

const NAMES = ['request', 'response'].flatMap((side) =>
  ['bytes', 'count', 'text-bytes'].map((what) => `${side}-header-${what}`),
);

/** Gives the sizes that are logged for the request that `send` makes. */
async function logged(t, send) {
  const path = join(tempDir(), 'log');
  const format = [...NAMES, 'request-body-bytes'].map((name) => `%{${name}}x`).join(' ');
  const site = await startSite(t, {
    'access-log': { path, format },
    'paths': { '/': { respond: { status: 200, headers: { 'X-A': 'bc' } } } },
  });
  await send(site);
  await site.close();
  return readFileSync(path, 'utf8').trim().split(' ').map(Number);
}

test('the sizes of the heads and the body are logged, over HTTP/1', async (t) => {
  const head = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n';
  let answer;
  const sizes = await logged(t, async ({ port }) => {
    answer = await text(net.connect(port, '127.0.0.1').end(`${head}5\r\nabcde\r\n0\r\n\r\n`));
  });
  t.deepEqual(sizes, [head.length, 2, 'HostaTransfer-Encodingchunked'.length, answer.length, 1, 5, 5]);
});

test('over HTTP/2, the heads are smaller than their text', async (t) => {
  const options = { method: 'POST', body: 'abcde', headers: { 'x-long': 'a'.repeat(800) } };
  const [bytes, count, textBytes, responseBytes, ...rest] = await logged(t, (site) =>
    site.client('HTTP/2')('/', options),
  );
  t.true(bytes > 500 && bytes < 600 && textBytes > 806 && textBytes < 900 && count >= 5);
  t.true(responseBytes > 20 && responseBytes < 70);
  t.deepEqual(rest, [1, 5, 5]);
});
