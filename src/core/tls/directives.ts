// The `ssl` attribute of `listen`.
import { X509Certificate, createPrivateKey } from 'node:crypto';
import type { Planner } from '../config/feature.js';
import { type Located, type ValueOf, choice, filePath, integer, listOf, located, record, text } from '../config/shapes.js';
import { messageOf } from '../errors.js';
import { createNodeContext } from './node-terminator.js';
import { DEFAULT_CIPHERS, DEFAULT_TLS13_CIPHERS, type TlsIdentity, type TlsOptions, type TlsVersion } from './options.js';

const version = choice(['SSLv2', 'SSLv3', 'TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3']);

export const sslShape = located(record(
  { 'certificate-file': located(filePath), 'key-file': located(filePath) },
  {
    'minimum-version': version,
    'min-version': version,
    'maximum-version': version,
    'max-version': version,
    'cipher-suite': text,
    'cipher-suite-tls1.3': listOf(choice([...DEFAULT_TLS13_CIPHERS, 'TLS_AES_128_CCM_SHA256', 'TLS_AES_128_CCM_8_SHA256'])),
    'cipher-preference': choice(['client', 'server']),
    'ocsp-update-interval': integer(0, 0),
  },
));

export type SslAttribute = ValueOf<typeof sslShape>;

export function planTls({ value: ssl, at }: SslAttribute, planner: Planner): TlsOptions {
  const identity = readIdentity(ssl['certificate-file'], ssl['key-file'], planner);
  const options: TlsOptions = {
    identities: identity === undefined ? [] : [identity],
    minVersion: supported(ssl['minimum-version'] ?? ssl['min-version'] ?? 'TLSv1.2'),
    maxVersion: supported(ssl['maximum-version'] ?? ssl['max-version'] ?? 'TLSv1.3'),
    ciphers: ssl['cipher-suite'] ?? DEFAULT_CIPHERS,
    tls13Ciphers: ssl['cipher-suite-tls1.3'] ?? DEFAULT_TLS13_CIPHERS,
    serverChoosesCipher: ssl['cipher-preference'] !== 'client',
  };
  if (options.maxVersion < options.minVersion) {
    if (ssl['minimum-version'] ?? ssl['min-version']) planner.error(at, 'invalid-value', 'the maximum TLS version is below the minimum');
    options.minVersion = 'TLSv1';
  }
  try {
    createNodeContext(options);
  } catch (error) {
    planner.error(at, 'invalid-tls', `these TLS settings cannot be used: ${messageOf(error)}`);
  }
  return options;
}

/** OpenSSL has no SSLv2 or SSLv3. */
function supported(name: ValueOf<typeof version>): TlsVersion {
  return name === 'SSLv2' || name === 'SSLv3' ? 'TLSv1' : name;
}

function readIdentity(certificateFile: Located<string>, keyFile: Located<string>, planner: Planner): TlsIdentity | undefined {
  const certificate = planner.readFile(certificateFile, 'certificate');
  const key = planner.readFile(keyFile, 'key');
  if (certificate === undefined || key === undefined) return undefined;
  const parse = <T>(file: Located<string>, what: string, read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      return planner.error(file.at, 'invalid-tls', `${file.value} is not ${what} in PEM form: ${messageOf(error)}`);
    }
  };
  const leaf = parse(certificateFile, 'a certificate', () => new X509Certificate(certificate));
  const privateKey = parse(keyFile, 'an unencrypted private key', () => createPrivateKey({ key, passphrase: '' }));
  if (leaf === undefined || privateKey === undefined) return undefined;
  if (!leaf.checkPrivateKey(privateKey)) {
    return planner.error(keyFile.at, 'key-mismatch', `the key ${keyFile.value} does not match the certificate ${certificateFile.value}`);
  }
  return { certificateFile: certificateFile.value, keyFile: keyFile.value, certificate, key };
}
