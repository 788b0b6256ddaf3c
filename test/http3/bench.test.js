import { join } from 'node:path';
import { readBench } from '../../dist/commands/bench/flags.js';
import { freePort } from '../support/clients.js';
import { patternBytes, tempDir } from '../support/files.js';
import { runH2o } from '../support/h2o.js';
import { handledBy } from '../support/handler.js';
import { startSite, testHttp3 as test } from '../support/site.js';

test('h2o bench --h3 makes exactly the requests that it is given, and counts what comes', async (t) => {
  const body = patternBytes(70_000);
  let count = 0;
  const handler = handledBy(async (request) => {
    const asked = `${request.protocol} ${request.method} ${request.header('x-a')}`;
    const right = asked === 'HTTP/3 PUT b' && body.equals(await request.bytes());
    return { status: !right ? 400 : ++count % 10 === 0 ? 503 : 200, body };
  });
  const site = await startSite(t, { http3: true, paths: { '/': handler } });
  const flags = ['-n', '41', '-c', '2', '-m', '4', '-X', 'PUT', '-H', 'X-A: b', '--timeout', '60', '--json'];
  const file = join(tempDir({ body }), 'body');
  const result = JSON.parse(
    (await runH2o(['bench', '--h3', '-k', ...flags, '--body', `@${file}`, site.tlsUrl])).stdout,
  );
  t.deepEqual([result.statuses, result.errors, result.bytes], [{ 200: 37, 503: 4 }, {}, 41 * body.length]);
  t.is(count, 41);
});

test('h2o bench --h3 says why it reached no server', async (t) => {
  const site = await startSite(t, { http3: true, paths: { '/': { respond: 200 } } });
  const closed = `https://127.0.0.1:${await freePort()}/`;
  const { stderr, exitCode } = await runH2o(['bench', '--h3', '-n', '1', '--timeout', '60', site.tlsUrl, closed]);
  t.is(exitCode, 1);
  t.regex(stderr, /nothing was answered: .*certificate.*\n.*nothing listens on its UDP port/);
  t.throws(() => readBench([site.url], { h3: true }), { message: /--h3.*https:/ });
});
