// The releases that the soak deploys. Some are watched, and some of those fail and must be rolled back.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { whyNoEpoll } from '../../dist/core/net/network.js';
import { request } from '../support/clients.js';
import { LEAN } from '../support/deploy.js';
import { tempDir } from '../support/files.js';
import { runH2o } from '../support/h2o.js';

const PLAIN = { flags: [], fails: false };
const WATCHED = [
  { flags: ['--watch', '300ms'], fails: false },
  { flags: ['--watch', '30s', '--max-error-rate', '1'], fails: true },
  { flags: ['--watch', '300ms', '--canary', '30'], fails: false },
  { flags: ['--watch', '30s', '--max-error-rate', '1', '--canary', '50'], fails: true },
];
/** They are deployed in turn. A watch needs the Linux speed-ups. */
const KINDS = whyNoEpoll() === null ? [PLAIN, ...WATCHED] : [PLAIN];

/** `paths` go in the deployed server's configuration. /release answers with its number, and with 500 if it is bad. */
export function createReleases(counts, failures) {
  const handler = join(tempDir(), 'release.mjs');
  const write = (number, status) =>
    writeFileSync(handler, `export default () => ({ status: ${status}, body: '${number}' });`);
  let good = 0;
  write(good, 200);
  const askRelease = ({ url }) =>
    request(url, '/release').then(
      ({ text }) => Number(text),
      (error) => void failures.push(`/release: ${error.message}`),
    );
  return {
    paths: { '/release': { 'js.handler-file': handler } },
    /** Unless it `waits`, the drain goes on while the next deploy begins. */
    async deployNext(server, waits) {
      const { flags, fails } = KINDS[counts.deploys % KINDS.length];
      const number = ++counts.deploys;
      write(number, fails ? 500 : 200);
      let ended = false;
      const command = runH2o(['hot-deploy', '-c', server.conf, '--json', ...flags, ...(waits ? [] : ['--no-wait'])], {
        ...LEAN,
        timeout: 150_000,
      });
      const ending = command.finally(() => (ended = true));
      while (fails && !ended) await Promise.all([askRelease(server), askRelease(server), sleep(10)]);
      const { exitCode, stdout, stderr } = await ending;
      const rolledBack = exitCode === 1 && stdout.includes('"code": "rolled-back"');
      if (rolledBack) counts.rollbacks++;
      if (exitCode === 0) good = number;
      if (fails ? !rolledBack : exitCode !== 0)
        failures.push(`deploy ${number} (${flags.join(' ')}) gave ${exitCode}: ${stdout}${stderr}`);
      const served = await askRelease(server);
      if (served !== good) failures.push(`after deploy ${number}, release ${served} is served and not ${good}`);
    },
  };
}
