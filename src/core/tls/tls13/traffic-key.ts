// One direction of a TLS 1.3 connection: its secret, key, nonce and record count (RFC 8446 sections 5.3 and 7).
// OpenSSL does the arithmetic. Memory is given by address.
import { type OpenSsl, takeError } from '../openssl.js';

export const HEADER = 5;
export const TAG = 16;

export interface Suite {
  /** The addresses of an EVP_CIPHER and an EVP_MD. */
  readonly cipher: number;
  readonly hash: number;
  readonly keyLength: number;
}

/** By the number on the wire. */
const SUITES = new Map<number, [cipher: string, hash: string, keyLength: number]>([
  [0x1301, ['AES-128-GCM', 'SHA256', 16]],
  [0x1302, ['AES-256-GCM', 'SHA384', 32]],
  [0x1303, ['ChaCha20-Poly1305', 'SHA256', 32]],
]);
const [GET_TAG, SET_TAG] = [0x10, 0x11];
const SAME_DIRECTION = -1;
/** Places in the scratch memory: the nonce, a length that OpenSSL returns, and a record's type. */
const [NONCE, LENGTH, TYPE] = [0, 12, 16];
const scratch = Buffer.allocUnsafeSlow(32);
const scratchView = new DataView(scratch.buffer);
const derived = Buffer.alloc(64);
const fetched = new Map<number, Suite>();

/** Null for a suite whose records are left to OpenSSL. */
export function findSuite(ssl: OpenSsl, id: number): Suite | null {
  const names = SUITES.get(id);
  if (names === undefined) return null;
  if (!fetched.has(id)) fetched.set(id, { cipher: ssl.EVP_CIPHER_fetch(0, names[0], 0), hash: ssl.EVP_MD_fetch(0, names[1], 0), keyLength: names[2] });
  return fetched.get(id) as Suite;
}

export class TrafficKey {
  /** Records under the present key. */
  sequence = 0;
  /** The EVP_CIPHER_CTX; 0 before `start` and after `free`. */
  private context = 0;
  private readonly scratchAddress: number;
  private iv0 = 0;
  private iv1 = 0;
  private iv2 = 0;

  /** It takes `secret` over, and wipes it when freed. */
  constructor(private readonly ssl: OpenSsl, private readonly suite: Suite, private readonly secret: Buffer, private readonly seals: boolean) {
    this.scratchAddress = ssl.addressOf(scratch);
  }

  /** Throws if OpenSSL fails, as `update` and `seal` do. */
  start(): void {
    const { ssl, suite } = this;
    this.context ||= ssl.EVP_CIPHER_CTX_new();
    this.expand('key', suite.keyLength);
    const keyed = this.context !== 0 && ssl.EVP_CipherInit_ex(this.context, suite.cipher, 0, derived, 0, Number(this.seals)) === 1;
    this.expand('iv', 12);
    [this.iv0, this.iv1, this.iv2] = [derived.readInt32BE(0), derived.readInt32BE(4), derived.readInt32BE(8)];
    derived.fill(0);
    if (!keyed) throw takeError(ssl, 'TLS');
  }

  /** Moves on to the next generation of the secret. */
  update(): void {
    this.expand('traffic upd', this.secret.length);
    derived.copy(this.secret);
    this.start();
    this.sequence = 0;
  }

  /** `record` has its header already. After it go `length` bytes from `source`, the type, and the tag. */
  seal(record: number, source: number, length: number, type: number): void {
    const { ssl, context, scratchAddress } = this;
    const tag = record + HEADER + length + 1;
    scratch[TYPE] = type;
    const sealed = this.begin(record)
      && ssl.EVP_CipherUpdate(context, record + HEADER, scratchAddress + LENGTH, source, length) === 1
      && ssl.EVP_CipherUpdate(context, tag - 1, scratchAddress + LENGTH, scratchAddress + TYPE, 1) === 1
      && ssl.EVP_CipherFinal_ex(context, tag, scratchAddress + LENGTH) === 1
      && ssl.EVP_CIPHER_CTX_ctrl(context, GET_TAG, TAG, tag) === 1;
    if (!sealed) throw takeError(ssl, 'TLS');
  }

  /** Decrypts the `length` bytes between a record's header and its tag. If it returns false, what is at `target` is forged. */
  open(record: number, length: number, target: number): boolean {
    const { ssl, context, scratchAddress } = this;
    const genuine = this.begin(record)
      && ssl.EVP_CipherUpdate(context, target, scratchAddress + LENGTH, record + HEADER, length) === 1
      && ssl.EVP_CIPHER_CTX_ctrl(context, SET_TAG, TAG, record + HEADER + length) === 1
      && ssl.EVP_CipherFinal_ex(context, target + length, scratchAddress + LENGTH) === 1;
    if (!genuine) ssl.ERR_clear_error();
    return genuine;
  }

  free(): void {
    this.ssl.EVP_CIPHER_CTX_free(this.context);
    this.context = 0;
    this.secret.fill(0);
  }

  /** Uses up a nonce, and takes the header as the additional data. */
  private begin(record: number): boolean {
    const { ssl, context, scratchAddress } = this;
    const sequence = this.sequence++;
    scratchView.setInt32(NONCE, this.iv0);
    scratchView.setInt32(NONCE + 4, this.iv1 ^ (sequence / 2 ** 32));
    scratchView.setInt32(NONCE + 8, this.iv2 ^ sequence);
    return context !== 0
      && ssl.setNonce(context, 0, 0, 0, scratchAddress + NONCE, SAME_DIRECTION) === 1
      && ssl.EVP_CipherUpdate(context, 0, scratchAddress + LENGTH, record, HEADER) === 1;
  }

  /** HKDF-Expand-Label with no context, into `derived`. No length here passes the hash's, so it is one HMAC. */
  private expand(label: string, length: number): void {
    const { ssl, secret } = this;
    const info = Buffer.from(`\0${String.fromCharCode(length, label.length + 6)}tls13 ${label}\0\x01`, 'latin1');
    if (ssl.HMAC(this.suite.hash, secret, secret.length, info, info.length, derived, 0) === 0) throw takeError(ssl, 'TLS');
  }
}
