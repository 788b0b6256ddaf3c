// A certificate authority of the user's own, for `h2o serve --tls`.
//
//   local-ca/v1/ca-key.pem   the CA's key and certificate: one file, so that two first runs agree on one CA
//   local-ca/v1/ca.pem       its certificate alone, for clients to trust
//   local-ca/v1/key.pem      the server's key, which is never replaced, so that its pin holds
//   local-ca/v1/NAMES.pem    a certificate for each set of names
import { X509Certificate, createHash, createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import { messageOf } from '../errors.js';
import { checkPair, splitCertificates } from './pem.js';
import { createOnce, makePrivateDirectory, readIfPresent, replaceFile, userStateDirectory } from './state-files.js';

export interface LocalCertificate {
  caFile: string;
  certificateFile: string;
  keyFile: string;
  /** As `proxy.ssl.pin` takes it. */
  pin: string;
}

const LOOPBACK_NAMES = ['localhost', '127.0.0.1', '::1'];
/** A certificate with less than this left is made anew. */
const MARGIN = 30 * 24 * 3600_000;

/** For loopback's names, and `otherNames`. Only what is missing is made. */
export async function ensureLocalCertificate(otherNames: string[]): Promise<LocalCertificate> {
  const directory = join(userStateDirectory(), 'local-ca', 'v1');
  try {
    return await ensureIn(directory, [...new Set([...LOOPBACK_NAMES, ...otherNames.toSorted()])]);
  } catch (error) {
    throw new Error(`cannot use the local CA in ${directory}: ${messageOf(error)}`, { cause: error });
  }
}

async function ensureIn(directory: string, names: string[]): Promise<LocalCertificate> {
  const label = names.length === LOOPBACK_NAMES.length ? 'localhost' : `names-${createHash('sha256').update(names.join()).digest('hex').slice(0, 12)}`;
  const [caKeyFile, caFile, keyFile, certificateFile] = ['ca-key', 'ca', 'key', label].map((name) => join(directory, `${name}.pem`));
  const issuing = (): Promise<typeof import('./local-issuer.js')> => import('./local-issuer.js');
  makePrivateDirectory(directory);

  const authority = readIfPresent(caKeyFile) ?? createOnce(caKeyFile, await (await issuing()).makeAuthority(makeKey()));
  const ca = checkPair({ certificate: authority, key: authority }, { certificateFile: caKeyFile, keyFile: caKeyFile });
  if (Date.parse(ca.validTo) < Date.now()) throw new Error('it has expired; remove the directory to get a new one');
  const [caPem] = splitCertificates(authority);
  if (readIfPresent(caFile) !== caPem) replaceFile(caFile, caPem, 0o644);

  const key = readIfPresent(keyFile) ?? createOnce(keyFile, makeKey());
  let certificate = readIfPresent(certificateFile);
  if (certificate === null || !isFit(certificate, key, ca)) {
    certificate = await (await issuing()).issue(names, key, authority);
    replaceFile(certificateFile, certificate);
  }
  const publicKey = new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' });
  return { caFile, certificateFile, keyFile, pin: `sha256/${createHash('sha256').update(publicKey).digest('base64')}` };
}

function makeKey(): string {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'pkcs8', format: 'pem' }) as string;
}

function isFit(certificate: string, key: string, ca: X509Certificate): boolean {
  try {
    const leaf = new X509Certificate(certificate);
    const inDate = Date.parse(leaf.validFrom) <= Date.now() && Date.parse(leaf.validTo) - Date.now() > MARGIN;
    return inDate && leaf.verify(ca.publicKey) && leaf.checkPrivateKey(createPrivateKey(key));
  } catch {
    return false;
  }
}
