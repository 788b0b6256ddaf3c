// The `ssl` attribute of `listen`.
import { createSecureContext } from 'node:tls';
import { listOf, oneOrMany, record } from '../../config/collection-shapes.js';
import { wholeSeconds } from '../../config/quantities.js';
import {
  type Located,
  type Shape,
  type ValueOf,
  choice,
  filePath,
  flag,
  integer,
  located,
  refine,
  text,
} from '../../config/shapes.js';
import type { Location } from '../../config/tree.js';
import { readDhFile } from '../../feature-api/certificate-files.js';
import type { Planner } from '../../feature-api/feature.js';
import { canCallOpenSsl } from '../../tls/openssl/direct.js';
import {
  DEFAULT_CIPHERS,
  DEFAULT_TLS13_CIPHERS,
  type TlsOptions,
  type TlsSite,
  type TlsVersion,
  WITHOUT_RSA_EXCHANGE,
} from '../../tls/options.js';
import { type ServedHost, planAcmeSites } from './acme-sites.js';
import type { OcspOptions } from './ocsp/stapler.js';
import { planClientFiles } from './plan-client-files.js';
import { type PairAttributes, planIdentities } from './plan-identities.js';

const GROUPS = {
  x25519: 'X25519',
  secp256r1: 'P-256',
  secp384r1: 'P-384',
  secp521r1: 'P-521',
  x25519mlkem768: 'X25519MLKEM768',
};
const H2O_OCSP_SCRIPT = /(^|\/)share\/h2o\/fetch-ocsp-response$/;

const version = choice(['SSLv2', 'SSLv3', 'TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3']);
const pair = { 'certificate-file': located(filePath), 'key-file': located(filePath) };
const atLeastOne = <T>(item: Shape<T>): Shape<T[]> =>
  refine(listOf(item), `a list of one or more, each ${item.expects}`, (items) =>
    items.length > 0 ? items : undefined,
  );

export const sslShape = located(
  record(
    {},
    {
      ...pair,
      'identity': located(atLeastOne(record(pair, {}))),
      'minimum-version': version,
      'min-version': version,
      'maximum-version': version,
      'max-version': version,
      'cipher-suite': text,
      'cipher-suite-tls1.3': atLeastOne(
        choice([...DEFAULT_TLS13_CIPHERS, 'TLS_AES_128_CCM_SHA256', 'TLS_AES_128_CCM_8_SHA256']),
      ),
      'cipher-preference': choice(['client', 'server']),
      'key-exchange-tls1.3': located(atLeastOne(choice(Object.keys(GROUPS) as (keyof typeof GROUPS)[]))),
      'dh-file': located(filePath),
      'client-ca-file': located(filePath),
      'client-crl-file': located(filePath),
      'ocsp-update-interval': wholeSeconds(0),
      'ocsp-max-failures': integer(0),
      'ocsp-update-cmd': located(text),
      'neverbleed': located(flag),
      'max-tickets': located(integer(0, 255)),
      'http2-origin-frame': located(oneOrMany(text)),
      'ech': located(
        listOf(
          record(
            { 'key-file': text, 'config-id': integer(0, 255), 'public-name': text },
            {
              'cipher-suite': listOf(text),
              'max-name-length': integer(0, 255),
              'advertise': flag,
            },
          ),
        ),
      ),
    },
  ),
);

export const SSL_HELP =
  'The ssl attribute takes certificate-file and key-file, which are read again when they change; or identity, a ' +
  'list of such pairs, of which the first that the client can verify is used; or neither, to use acme. ' +
  'minimum-version (min-version; TLSv1.2 unless set) and maximum-version (max-version) bound the protocol. ' +
  'cipher-suite is an OpenSSL cipher list for TLS 1.2, and dh-file holds its Diffie-Hellman parameters; ' +
  'cipher-suite-tls1.3 and key-exchange-tls1.3 are lists. cipher-preference is server (the default) or client. ' +
  'client-ca-file demands a client certificate that one of its CAs has issued, and client-crl-file holds their ' +
  'revocation lists. OCSP responses are stapled, and fetched every ocsp-update-interval seconds (14400; 0 for ' +
  'never), by the program ocsp-update-cmd if it is set; after ocsp-max-failures failures in a row (3), stapling ' +
  'stops until one succeeds. "neverbleed: ON" keeps the keys out of the workers. ech, max-tickets and ' +
  'http2-origin-frame have no effect.';

export type SslAttribute = ValueOf<typeof sslShape>;
type Ssl = SslAttribute['value'];

/** `hosts` are those that the `listen` serves: all of them, if it is `global`. */
export function planTls(
  { value: ssl, at }: SslAttribute,
  hosts: ServedHost[],
  global: boolean,
  planner: Planner,
): TlsSite[] {
  const options = planSettings(ssl, at, planner);
  const ocsp = planOcsp(ssl);
  const pairs = findPairs(ssl, at, planner);
  reportAbsentFeatures(ssl, planner);
  const identities = planIdentities(pairs ?? [], options, ocsp, at, planner);
  const site = {
    names: global ? [] : [hosts[0].name],
    host: global ? null : hosts[0].index,
    at,
    options: { ...options, identities },
  };
  if (pairs === null) return planAcmeSites(site, hosts, ocsp, at, planner);
  if (identities.length > 1 && ocsp !== null && options.minVersion < 'TLSv1.3' && !canCallOpenSsl) {
    planner.warn(at, 'needs-native', "with several identities, Node's TLS can staple OCSP responses in TLS 1.3 alone");
  }
  return [site];
}

function planSettings(ssl: Ssl, at: Location, planner: Planner): TlsOptions {
  const minimum = ssl['minimum-version'] ?? ssl['min-version'];
  const options: TlsOptions = {
    identities: [],
    acmeIdentity: null,
    minVersion: supported(minimum ?? 'TLSv1.2'),
    maxVersion: supported(ssl['maximum-version'] ?? ssl['max-version'] ?? 'TLSv1.3'),
    ciphers: ssl['cipher-suite'] ?? DEFAULT_CIPHERS,
    tls13Ciphers: ssl['cipher-suite-tls1.3'] ?? DEFAULT_TLS13_CIPHERS,
    tls13Groups: ssl['key-exchange-tls1.3'] === undefined ? null : planGroups(ssl['key-exchange-tls1.3'], planner),
    serverChoosesCipher: ssl['cipher-preference'] !== 'client',
    dhParameters: ssl['dh-file'] === undefined ? null : readDhFile(ssl['dh-file'], planner),
    clientCaFile: ssl['client-ca-file']?.value ?? null,
    clientCrlFile: ssl['client-crl-file']?.value ?? null,
    neverbleed: planNeverbleed(ssl, planner),
  };
  planClientFiles(ssl['client-ca-file'], ssl['client-crl-file'], planner);
  if (options.neverbleed) options.ciphers += WITHOUT_RSA_EXCHANGE;
  if (options.maxVersion < options.minVersion) {
    if (minimum !== undefined) planner.error(at, 'invalid-value', 'the maximum TLS version is below the minimum');
    options.minVersion = 'TLSv1';
  }
  return options;
}

/** OpenSSL has no SSLv2 or SSLv3. */
function supported(name: ValueOf<typeof version>): TlsVersion {
  return name === 'SSLv2' || name === 'SSLv3' ? 'TLSv1' : name;
}

/** Null asks for ACME. */
function findPairs(ssl: Ssl, at: Location, planner: Planner): PairAttributes[] | null {
  const { 'certificate-file': certificate, 'key-file': key, identity } = ssl;
  if (certificate === undefined && key === undefined) return identity?.value ?? null;
  if (identity !== undefined)
    planner.error(identity.at, 'invalid-value', 'give "identity", or "certificate-file" and "key-file", but not both');
  else if (certificate !== undefined && key !== undefined)
    return [{ 'certificate-file': certificate, 'key-file': key }];
  else
    planner.error(
      at,
      'missing-attribute',
      `the attribute "${key === undefined ? 'key-file' : 'certificate-file'}" is missing`,
    );
  return [];
}

function planGroups({ value: names, at }: Located<(keyof typeof GROUPS)[]>, planner: Planner): string | null {
  const usable = [...new Set(names)].filter((name) => {
    try {
      return name !== 'x25519mlkem768' || Boolean(createSecureContext({ ecdhCurve: GROUPS[name], ca: [] }));
    } catch {
      return planner.warn(
        at,
        'no-effect',
        `${name} is left out: it needs OpenSSL 3.5, and this Node has ${process.versions.openssl}`,
      );
    }
  });
  if (usable.length === 0) planner.error(at, 'invalid-tls', 'none of these key exchanges is available');
  return usable.map((name) => GROUPS[name]).join(':') || null;
}

function planOcsp(ssl: Ssl): OcspOptions | null {
  const interval = ssl['ocsp-update-interval'] ?? 14_400;
  const command = ssl['ocsp-update-cmd']?.value;
  const ownCommand = command === undefined || H2O_OCSP_SCRIPT.test(command) ? null : command;
  return interval === 0 ? null : { interval, maxFailures: ssl['ocsp-max-failures'] ?? 3, command: ownCommand };
}

function reportAbsentFeatures(ssl: Ssl, planner: Planner): void {
  const reasons = {
    'ech': 'OpenSSL has no Encrypted Client Hello, so do not publish its configuration in DNS',
    'max-tickets': 'each handshake gives one ticket, however many the client asks for',
    'http2-origin-frame': 'no ORIGIN frame is sent',
  };
  for (const [name, reason] of Object.entries(reasons)) {
    const given = ssl[name as keyof typeof reasons];
    if (given !== undefined) planner.warn(given.at, 'no-effect', `"${name}" has no effect: ${reason}`);
  }
}

function planNeverbleed({ neverbleed }: Ssl, planner: Planner): boolean {
  if (neverbleed?.value !== true) return false;
  if (canCallOpenSsl && !planner.inProcess) return true;
  const cause = planner.inProcess
    ? 'has no second process in a server that runs inside yours'
    : 'needs 64-bit Linux and the optional package koffi';
  planner.warn(
    neverbleed.at,
    planner.inProcess ? 'no-effect' : 'needs-native',
    `Neverbleed ${cause}, so the keys are in the memory of the workers`,
  );
  return false;
}
