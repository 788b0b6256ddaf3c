// The ciphers of QUIC, and the derivation of their keys from a secret: RFC 9001 sections 5.1 and 6.6.
import { takeError } from '../openssl.js';
import { findSuite } from '../tls13/traffic-key.js';
import { fixedMemory, ssl } from './calls.js';

export interface QuicSuite {
  /** The addresses of two EVP_CIPHERs and an EVP_MD. */
  readonly cipher: number;
  readonly headerCipher: number;
  readonly hash: number;
  readonly keyLength: number;
  readonly isChaCha: boolean;
  readonly confidentialityLimit: number;
  readonly integrityLimit: number;
}

export const AES_128_GCM = 0x1301;
const CHACHA20_POLY1305 = 0x1303;
const HEADER_CIPHERS = ['AES-128-ECB', 'AES-256-ECB', 'ChaCha20'];

/** The result of `mac` and `expand`, which is here until the next of them. */
export const [derived, derivedAddress] = fixedMemory(64);
const [input, inputAddress] = fixedMemory(256);
const suites = new Map<number, QuicSuite>();
/** One HMAC_CTX serves every derivation. Making one for each, as OpenSSL's HMAC() does, costs more than the hashing. */
let hmac = 0;

/** `id` is the number of a TLS 1.3 suite. */
export function quicSuite(id: number): QuicSuite {
  let suite = suites.get(id);
  if (suite !== undefined) return suite;
  const base = findSuite(ssl, id);
  const headerCipher = base === null ? 0 : ssl.EVP_CIPHER_fetch(0, HEADER_CIPHERS[id - AES_128_GCM], 0);
  if (base === null || headerCipher === 0) throw takeError(ssl, `QUIC's cipher suite 0x${id.toString(16)}`);
  const isChaCha = id === CHACHA20_POLY1305;
  suite = {
    ...base,
    headerCipher,
    isChaCha,
    confidentialityLimit: isChaCha ? Number.MAX_SAFE_INTEGER : 2 ** 23,
    integrityLimit: isChaCha ? 2 ** 36 : 2 ** 52,
  };
  suites.set(id, suite);
  return suite;
}

/** Makes `secret` the key of the calls to `mac` and `expand` that follow. */
export function useSecret(suite: QuicSuite, secret: Uint8Array): void {
  hmac ||= ssl.HMAC_CTX_new();
  input.set(secret);
  const keyed = hmac !== 0 && ssl.setMacKey(hmac, inputAddress, secret.length, suite.hash, 0) === 1;
  input.fill(0, 0, secret.length);
  if (!keyed) throw takeError(ssl, 'QUIC');
}

/** HMAC, which is also HKDF-Extract when the secret is a salt. */
export function mac(data: Uint8Array): void {
  input.set(data);
  macInput(data.length);
}

/** HKDF-Expand-Label with no context. No length here passes the hash's, so it is one HMAC: RFC 8446 section 7.1. */
export function expand(label: string, length: number): void {
  const end = 3 + input.write(`tls13 ${label}`, 3, 'latin1');
  input.writeUInt16BE(length, 0);
  input[2] = end - 3;
  // The empty context, and the number of the block.
  input.writeUInt16BE(1, end);
  macInput(end + 2);
}

/** The secret that `label` leads to, in memory of its own. */
export function deriveSecret(label: string, length: number): Buffer {
  expand(label, length);
  const secret = Buffer.alloc(length);
  derived.copy(secret);
  derived.fill(0);
  return secret;
}

function macInput(length: number): void {
  const done =
    ssl.HMAC_Update(hmac, inputAddress, length) === 1 &&
    ssl.HMAC_Final(hmac, derivedAddress, 0) === 1 &&
    ssl.setMacKey(hmac, 0, 0, 0, 0) === 1;
  if (!done) throw takeError(ssl, 'QUIC');
}
