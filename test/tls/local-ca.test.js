import { existsSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import test from 'ava';
import { request } from '../support/clients.js';
import { tempDir } from '../support/files.js';
import { runH2o, startH2o, writeConfig } from '../support/h2o.js';
import { testWith } from '../support/programs.js';
import { startSite } from '../support/site.js';
import { issue, oneHost } from './support.js';

const root = tempDir({ 'index.html': 'home' });

function newState(name = 'state') {
  const state = join(tempDir(), name);
  return { env: { XDG_STATE_HOME: state }, directory: join(state, 'h2o/local-ca/v1') };
}

async function serve(t, { env }, listen = '0') {
  const server = await startH2o(t, ['serve', root, '--tls', '--listen', listen], { env });
  return { ...server, pin: /proxy.ssl.pin: (sha256\/\S+)/.exec(server.output())[1] };
}

test('serve --tls makes a private CA once, even in a race, and prints a pin that the proxy takes', async (t) => {
  const state = newState();
  const [first, twin] = await Promise.all([serve(t, state), serve(t, state, '127.0.0.2:0')]);
  const ca = readFileSync(join(state.directory, 'ca.pem'));
  for (const [url, servername] of [[first.url, 'localhost'], [first.url, ''], [twin.url, '']]) {
    t.is((await request(url, '/', { ca, servername, rejectUnauthorized: true })).text, 'home');
  }
  t.is(first.pin, twin.pin);
  t.is(statSync(state.directory).mode & 0o777, 0o700);
  for (const name of readdirSync(state.directory)) {
    if (name !== 'ca.pem') t.is(statSync(join(state.directory, name)).mode & 0o777, 0o600, name);
  }
  t.false(ca.includes('PRIVATE'));
  const front = await startSite(t, { paths: { '/': { 'proxy.reverse.url': first.url, 'proxy.ssl.verify-peer': false, 'proxy.ssl.pin': first.pin } } });
  t.is((await front.get('/')).text, 'home');

  // A certificate that is no longer fit is made anew, for the same key.
  await first.stop();
  writeFileSync(join(state.directory, 'localhost.pem'), (await issue('localhost', { days: -1 })).cert);
  const again = await serve(t, state);
  t.is(again.pin, first.pin);
  t.is((await request(again.url, '/', { ca, rejectUnauthorized: true })).status, 200);
});

testWith('curl')('the curl command that it prints works as typed', async (t) => {
  const { output, port } = await serve(t, newState("it's $HOME"));
  const command = /curl: +(curl .*) URL/.exec(output())[1];
  t.is((await execa('sh', ['-c', `${command} --noproxy '*' -sS https://localhost:${port}/`])).stdout, 'home');
});

test('a damaged CA is reported and left alone; a test, or a configuration, makes none', async (t) => {
  const state = tempDir({ 'h2o/local-ca/v1/ca-key.pem': 'damaged' });
  const damaged = await runH2o(['serve', root, '--tls', '--listen', '0'], { env: { XDG_STATE_HOME: state } });
  t.is(damaged.exitCode, 1);
  t.regex(damaged.stderr, /cannot use the local CA in \S+: \S+ca-key.pem is not a certificate/);
  t.is(readFileSync(join(state, 'h2o/local-ca/v1/ca-key.pem'), 'utf8'), 'damaged');

  const { env } = newState();
  t.is((await runH2o(['serve', root, '--tls', '-t'], { env })).exitCode, 0);
  t.is((await runH2o(['serve', '--tls', '-c', writeConfig(oneHost())], { env })).exitCode, 2);
  t.false(existsSync(env.XDG_STATE_HOME));
});
