// What the master supplies to its workers reaches QUIC's handshakes as it does TCP's.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { acmeFor, firstReleaseStorage } from '../../features/acme/support.js';
import { freePort } from '../../support/clients.js';
import { LEAN } from '../../support/deploy.js';
import { tempDir } from '../../support/files.js';
import { runH2o } from '../../support/h2o.js';
import { issue, startServer } from '../../support/tls.js';
import { until } from '../../support/wait.js';
import { NAMES, TIMEOUTS, ask, quicPorts, sessionFlags, testQuicWith } from './gtlsclient.js';

const test = testQuicWith('gtlsclient', 'openssl');
const [STAPLED, CHANGING] = NAMES;
const root = tempDir({ 'a.txt': 'a' });
const paths = { '/': { 'file.dir': root } };
const ca = await issue('CA', { ca: true });

/** A file with the CA's word that `leaf` is good. */
async function writeOcspResponse(leaf) {
  const cwd = tempDir({ index: `V\t491231000000Z\t\t${leaf.serial}\tunknown\t/CN=${leaf.label}\n` });
  const signer = ['-index', 'index', '-CA', ca.file, '-rsigner', ca.file, '-rkey', ca.files['key-file'], '-nmin', '60'];
  const question = ['-issuer', ca.file, '-cert', leaf.file, '-no_nonce', '-noverify', '-respout', 'response'];
  await execa('openssl', ['ocsp', ...signer, ...question], { cwd });
  return join(cwd, 'response');
}

test("a staple, a changed file and ACME's certificate are served, and a session outlives a deploy", async (t) => {
  const [stapled, old, renewed, ordered] = await Promise.all([
    issue('stapled', { issuer: ca, responder: 'http://127.0.0.1:1/' }),
    issue('old'),
    issue('renewed'),
    issue('ordered', { issuer: ca, names: ['site.test'] }),
  ]);
  const response = await writeOcspResponse(stapled);
  const command = join(tempDir(), 'fetch');
  writeFileSync(command, `#!/bin/sh\ncat '${response}'\n`, { mode: 0o755 });
  // The certificate is in storage and far from its end, so nothing is ordered.
  const acme = acmeFor(await freePort());
  acme.storage = firstReleaseStorage(acme, { 'site.test': ordered }).storage;
  const shared = await freePort();
  const host = (ssl) => ({ listen: { host: '127.0.0.1', port: shared, ssl }, paths });
  const hosts = {
    // The first host serves every name that is not another's.
    'site.test': host({ 'ocsp-update-interval': 0 }),
    [STAPLED]: host({ ...stapled.files, 'ocsp-update-cmd': command }),
    [CHANGING]: host(old.ssl),
  };
  const server = await startServer(t, { ...TIMEOUTS, http3: true, acme, hosts }, LEAN.env);
  const [port] = await quicPorts(server);
  const visit = (name, flags = []) => ask(port, '/a.txt', flags, { name });

  t.like(await visit('localhost'), { text: 'a', certificate: { subject: 'CN=ordered' } });
  await until(async () => (await visit(STAPLED)).certificateMessage.includes(readFileSync(response)));
  t.is((await visit(CHANGING)).certificate.subject, 'CN=old');
  writeFileSync(old.files['key-file'], renewed.key);
  writeFileSync(old.file, renewed.cert);
  await server.waitFor(/now using the changed/);
  await until(async () => (await visit(CHANGING)).certificate.subject === 'CN=renewed');

  const flags = sessionFlags();
  t.false((await visit('localhost', flags)).resumed);
  t.is((await runH2o(['hot-deploy', '-c', server.file], LEAN)).exitCode, 0);
  t.like(await visit('localhost', flags), { text: 'a', resumed: true });
});
