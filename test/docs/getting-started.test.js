// The configurations of the first pages. ACME goes to a Pebble on loopback, under reserved names.
import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { execa } from 'execa';
import { loadConfig } from '../../dist/core/plan/load.js';
import { acmeFor, fingerprintOf, startPebble, trust } from '../features/acme/support.js';
import { freePort } from '../support/clients.js';
import { tempDir } from '../support/files.js';
import { CLI, startH2o, writeConfig } from '../support/h2o.js';
import { testWith } from '../support/programs.js';
import { until } from '../support/wait.js';
import { blocksOf, replaceAll, runCommands } from './pages.js';

const guide = blocksOf('docs/getting-started.md');

testWith(
  'curl',
  'pebble',
  'pebble-challtestsrv',
)('the first site gets its certificates, and answers as the page says', async (t) => {
  const [caPort, httpPort, tlsPort] = [await freePort(), await freePort(), await freePort()];
  await startPebble(t, caPort, { httpPort });
  const { directory, storage } = acmeFor(caPort);
  const changes = {
    'example.com': 'site.test',
    'user: www-data': `user: ${userInfo().username}\nnum-threads: 1`,
    '/var/log/h2o': tempDir(),
    '/srv/site': tempDir({ 'index.html': '<h1>Hello</h1>' }),
    'listen: 80': `listen: {host: 127.0.0.1, port: ${httpPort}}`,
    'port: 443': `host: 127.0.0.1, port: ${tlsPort}`,
    'acme: {': `acme: {directory: "${directory}", storage: ${storage}, `,
  };
  const server = await startH2o(t, ['-c', writeConfig(replaceAll(guide.yaml[0], changes))], { env: trust });
  for (const name of ['site.test', 'www.site.test']) await until(() => fingerprintOf(tlsPort, name), name, 60_000);
  t.notRegex(server.output(), /warning/);
  const curlFlags = `-k --connect-to :80:127.0.0.1:${httpPort} --connect-to :443:127.0.0.1:${tlsPort}`;
  await runCommands(t, replaceAll(guide.sh.at(-1), changes), { curlFlags });
});

testWith('systemd-analyze')('systemd finds no fault in the unit', async (t) => {
  const unit = join(tempDir(), 'h2o.service');
  writeFileSync(unit, guide.ini[0].replaceAll('/usr/local/bin/h2o', CLI));
  t.notRegex((await execa('systemd-analyze', ['verify', '--man=no', unit], { all: true })).all, /h2o\.service/);
});

test("the README's configuration loads, and warns only that its name is a reserved one", async (t) => {
  const { diagnostics } = await loadConfig(writeConfig(blocksOf('README.md').yaml[0]), { checkFiles: false });
  t.deepEqual(
    diagnostics.map(({ code }) => code),
    ['acme-name'],
  );
});
