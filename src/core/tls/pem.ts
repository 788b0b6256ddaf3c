// Checks the certificate and key files that users give. Each error names the file and what is wrong with it.
import { X509Certificate, createHash, createPrivateKey } from 'node:crypto';
import { messageOf } from '../errors.js';
import type { KeyPair } from './protocol.js';

export interface PairFiles {
  certificateFile: string;
  keyFile: string;
}

export class PemError extends Error {
  constructor(readonly file: string, readonly code: 'invalid-tls' | 'key-mismatch', message: string) {
    super(message);
  }
}

const [BEGIN, END] = ['-----BEGIN CERTIFICATE-----', '-----END CERTIFICATE-----'];
/** The DER of the identifiers rsaEncryption and id-ecPublicKey. */
const KEY_ALGORITHMS = ['06092a864886f70d010101', '06072a8648ce3d0201'].map((hex) => Buffer.from(hex, 'hex'));

/** The certificates in `pem`, leaving out anything else, such as a key. */
export function splitCertificates(pem: string): string[] {
  return pem.split(BEGIN).slice(1).filter((part) => part.includes(END)).map((part) => `${BEGIN}${part.slice(0, part.indexOf(END))}${END}\n`);
}

export function checkCertificates(pem: string, file: string): X509Certificate[] {
  const refuse = (reason: string): PemError => new PemError(file, 'invalid-tls', `${file} is not a certificate in PEM form: ${reason}`);
  if (isCutShort(pem)) throw refuse('it is cut short');
  const blocks = splitCertificates(pem);
  if (blocks.length === 0) throw refuse(pem.includes('BEGIN PUBLIC KEY') ? 'raw public keys (RFC 7250) are not supported' : `it has no ${BEGIN} line`);
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch (error) {
    throw refuse(messageOf(error));
  }
}

/** Gives the leaf. */
export function checkPair({ certificate, key }: KeyPair, { certificateFile, keyFile }: PairFiles): X509Certificate {
  const [leaf] = checkCertificates(certificate, certificateFile);
  let matches: boolean;
  try {
    matches = leaf.checkPrivateKey(createPrivateKey({ key, passphrase: '' }));
  } catch (error) {
    throw new PemError(keyFile, 'invalid-tls', `${keyFile} is not an unencrypted private key in PEM form: ${messageOf(error)}`);
  }
  if (!matches) throw new PemError(keyFile, 'key-mismatch', `the key ${keyFile} does not match the certificate ${certificateFile}`);
  return leaf;
}

/**
 * OpenSSL takes half a millisecond to read a key, which thousands of hosts cannot wait for. A private key holds its public
 * part, so it is enough to find the certificate's in it. Gives the kind and size of the key, or null if `checkPair` must judge.
 */
export function glanceAtPair({ certificate, key }: KeyPair): string | null {
  const [leaf] = splitCertificates(certificate);
  const privateKey = /-----BEGIN (RSA |EC |)PRIVATE KEY-----\r?\n([\w+/=\s]+\n)-----END \1PRIVATE KEY-----/.exec(key);
  if (leaf === undefined || !/^-[^\n]+-\r?\n[^]+\n-/.test(leaf) || privateKey === null || isCutShort(certificate) || isCutShort(key)) return null;
  const [der, keyDer] = [derOf(leaf), Buffer.from(privateKey[2], 'base64')];
  if (!isWholeSequence(der) || !isWholeSequence(keyDer)) return null;
  const at = Math.max(...KEY_ALGORITHMS.map((algorithm) => der.indexOf(algorithm)));
  // The first 24 bytes give the algorithm and the size. The modulus or the point has begun by byte 32.
  const sample = der.subarray(at + 32, at + 80);
  return at !== -1 && sample.length === 48 && keyDer.includes(sample) ? der.toString('hex', at, at + 23) : null;
}

/** Whether `der` is one SEQUENCE, of the length that it claims. */
export function isWholeSequence(der: Buffer): boolean {
  const length = der[1] === 0x82 ? 4 + der[2] * 256 + der[3] : der[1] === 0x81 ? 3 + der[2] : 2 + der[1];
  return der[0] === 0x30 && length === der.length;
}

export function isRsaOrEc(certificate: string): boolean {
  return KEY_ALGORITHMS.some((algorithm) => derOf(certificate).includes(algorithm));
}

/** Of one block from `splitCertificates`. */
export function derOf(certificate: string): Buffer {
  return Buffer.from(certificate.slice(BEGIN.length, certificate.indexOf(END)), 'base64');
}

export function digestOf(...texts: string[]): string {
  return createHash('sha256').update(texts.join('\0')).digest('base64url');
}

function isCutShort(pem: string): boolean {
  const count = (mark: RegExp): number => pem.match(mark)?.length ?? 0;
  return count(/-----BEGIN /g) !== count(/-----END [A-Z0-9 ]+-----/g) || /-----\s*\n-{1,5}[A-Z]{0,5}$/.test(pem);
}
