// `h2o serve --tls --http3`, where HTTP/3 works and where it cannot.
import test from 'ava';
import { request } from '../support/clients.js';
import { LEAN } from '../support/deploy.js';
import { tempDir } from '../support/files.js';
import { runH2o, startH2o } from '../support/h2o.js';
import { noHttp3, requestHttp3 } from '../support/http3.js';
import { refuse, sandbox, stub, testSandboxed } from '../support/sandbox.js';

const root = tempDir({ 'index.html': 'hello' });
const SO_ATTACH_REUSEPORT_CBPF = { 1: 1, 2: 51 };

async function serve(t, env) {
  const server = await startH2o(t, ['serve', root, '--tls', '--http3', '--listen', '0'], {
    env: { ...LEAN.env, XDG_STATE_HOME: tempDir(), ...env },
  });
  return { ...server, altSvc: (await request(server.url, '/')).headers['alt-svc'] };
}

(noHttp3 === null ? test : test.skip)('a directory is served on the port that Alt-Svc names', async (t) => {
  const [, port] = /^h3=":(\d+)"/.exec((await serve(t)).altSvc);
  t.is((await requestHttp3(`https://127.0.0.1:${port}/`, '/')).text, 'hello');
});

test('without the Linux speed-ups there is a warning, and no Alt-Svc', async (t) => {
  const server = await serve(t, { H2O_NATIVE: '0' });
  await server.waitFor(/warning.*HTTP\/3 cannot work here \(H2O_NATIVE=0\)/);
  t.deepEqual([server.altSvc, server.urls.length], [undefined, 1]);
});

test('--http3 needs --tls', async (t) => {
  const { exitCode, stderr } = await runH2o(['serve', root, '--http3'], LEAN);
  t.is(exitCode, 2);
  t.regex(stderr, /--http3 needs --tls/);
});

(noHttp3 === null ? testSandboxed : test.skip)('a call that a sandbox lacks is named', async (t) => {
  for (const [rule, reason] of [
    [refuse('recvmmsg', 'ENOSYS'), 'recvmmsg is refused with ENOSYS'],
    [stub('setsockopt', SO_ATTACH_REUSEPORT_CBPF), 'setsockopt SO_ATTACH_REUSEPORT_CBPF does nothing'],
  ]) {
    const { stdout } = await runH2o(['--version'], { ...LEAN, under: sandbox(rule) });
    t.true(stdout.includes(`HTTP/3: NO (${reason})`), stdout);
  }
});
