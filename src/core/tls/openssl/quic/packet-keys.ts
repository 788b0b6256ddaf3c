// Packet protection by OpenSSL's EVP ciphers: RFC 9001 section 5.3. OpenSSL is given addresses and cannot check them,
// so every offset is checked against the buffer here.
import { type OpeningKey, SAMPLE_END, type SealingKey, TAG_LENGTH } from '../../quic/keys.js';
import { takeError } from '../openssl.js';
import { fixedMemory, ssl } from './calls.js';
import { HeaderKey, protectHeaders } from './header-key.js';
import { type QuicSuite, deriveSecret, derived, derivedAddress, expand, useSecret } from './key-schedule.js';

const [GET_TAG, SET_TAG] = [0x10, 0x11];
const SAME_DIRECTION = -1;
const NONCE_LENGTH = 12;
/** The nonce, and after it a length that OpenSSL returns. */
const [scratch, nonceAddress] = fixedMemory(16);
const nonce = new DataView(scratch.buffer, scratch.byteOffset);
const lengthAddress = nonceAddress + NONCE_LENGTH;

/** Remembers where the last buffer is. Sending, its source and receiving each have their own, and one of these. */
class LastBuffer {
  private buffer: Buffer | null = null;
  private address = 0;

  addressOf(buffer: Buffer): number {
    if (buffer !== this.buffer) this.address = ssl.addressOf((this.buffer = buffer));
    return this.address;
  }
}

const [outgoing, sources, incoming] = [new LastBuffer(), new LastBuffer(), new LastBuffer()];
/** `ssl` has too many members for V8 to find one quickly, and these are called for every packet. */
const { setNonce, EVP_CipherUpdate, EVP_CipherFinal_ex, EVP_CIPHER_CTX_ctrl } = { ...ssl };

abstract class PacketKey {
  /** The EVP_CIPHER_CTX; 0 once it is freed. */
  protected context: number;
  protected readonly header: HeaderKey;
  private readonly iv0: number;
  private readonly iv1: number;
  private readonly iv2: number;

  /** It takes `secret` over, and wipes it when freed. Only the first phase derives a header key. */
  constructor(
    protected readonly suite: QuicSuite,
    private readonly secret: Buffer,
    header: HeaderKey | null,
    seals: boolean,
  ) {
    useSecret(suite, secret);
    expand('quic iv', NONCE_LENGTH);
    [this.iv0, this.iv1, this.iv2] = [derived.readInt32BE(0), derived.readInt32BE(4), derived.readInt32BE(8)];
    if (header === null) expand('quic hp', suite.keyLength);
    this.header = header?.share() ?? new HeaderKey(suite);
    expand('quic key', suite.keyLength);
    this.context = ssl.EVP_CIPHER_CTX_new();
    const keyed = this.context !== 0 && ssl.setKey(this.context, suite.cipher, 0, derivedAddress, 0, +seals) === 1;
    derived.fill(0);
    if (keyed) return;
    this.free();
    throw takeError(ssl, 'QUIC');
  }

  free(): void {
    if (this.context === 0) return;
    ssl.EVP_CIPHER_CTX_free(this.context);
    this.context = 0;
    this.header.release();
    this.secret.fill(0);
  }

  protected nextSecret(): Buffer {
    if (this.context === 0) throw new Error('a QUIC key was updated after it was freed');
    useSecret(this.suite, this.secret);
    return deriveSecret('quic ku', this.secret.length);
  }

  /** Sets the nonce, takes the header as additional data, and encrypts or decrypts from `input` into the payload. */
  protected transform(header: number, payload: number, end: number, input: number, packetNumber: number): boolean {
    const { context } = this;
    nonce.setInt32(0, this.iv0);
    nonce.setInt32(4, this.iv1 ^ (packetNumber / 2 ** 32));
    nonce.setInt32(8, this.iv2 ^ packetNumber);
    return (
      context !== 0 &&
      setNonce(context, 0, 0, 0, nonceAddress, SAME_DIRECTION) === 1 &&
      EVP_CipherUpdate(context, 0, lengthAddress, header, payload - header) === 1 &&
      EVP_CipherUpdate(context, payload, lengthAddress, input, end - payload) === 1
    );
  }
}

export class EvpSealingKey extends PacketKey implements SealingKey {
  constructor(suite: QuicSuite, secret: Buffer, header: HeaderKey | null = null) {
    super(suite, secret, header, true);
  }

  get confidentialityLimit(): number {
    return this.suite.confidentialityLimit;
  }

  seal(buffer: Buffer, start: number, numberAt: number, end: number, packetNumber: number): void {
    this.sealFrom(buffer, numberAt + (buffer[start] & 3) + 1, buffer, start, numberAt, end, packetNumber);
  }

  sealFrom(
    source: Buffer,
    from: number,
    buffer: Buffer,
    start: number,
    numberAt: number,
    end: number,
    packetNumber: number,
  ): void {
    const payloadAt = numberAt + (buffer[start] & 3) + 1;
    if (!isWithin(buffer, start, numberAt, end + TAG_LENGTH) || !(from >= 0 && from + end - payloadAt <= source.length))
      throw new RangeError('a QUIC packet is too short to protect, or does not fit in its buffer');
    const { context } = this;
    const base = outgoing.addressOf(buffer);
    const input = (source === buffer ? base : sources.addressOf(source)) + from;
    const sealed =
      this.transform(base + start, base + payloadAt, base + end, input, packetNumber) &&
      EVP_CipherFinal_ex(context, base + end, lengthAddress) === 1 &&
      EVP_CIPHER_CTX_ctrl(context, GET_TAG, TAG_LENGTH, base + end) === 1;
    if (!sealed) throw takeError(ssl, 'sealing a QUIC packet');
    this.header.protectLater(buffer, start, numberAt);
  }

  protectHeaders(): void {
    protectHeaders();
  }

  next(): SealingKey {
    return new EvpSealingKey(this.suite, this.nextSecret(), this.header);
  }
}

export class EvpOpeningKey extends PacketKey implements OpeningKey {
  constructor(suite: QuicSuite, secret: Buffer, header: HeaderKey | null = null) {
    super(suite, secret, header, false);
  }

  get integrityLimit(): number {
    return this.suite.integrityLimit;
  }

  unprotectHeader(buffer: Buffer, start: number, numberAt: number): number {
    return this.header.unprotect(buffer, start, numberAt);
  }

  open(buffer: Buffer, start: number, numberAt: number, end: number, packetNumber: number): boolean {
    if (!isWithin(buffer, start, numberAt, end)) return false;
    const { context } = this;
    const base = incoming.addressOf(buffer);
    const tag = base + end - TAG_LENGTH;
    const payload = base + numberAt + (buffer[start] & 3) + 1;
    const genuine =
      this.transform(base + start, payload, tag, payload, packetNumber) &&
      EVP_CIPHER_CTX_ctrl(context, SET_TAG, TAG_LENGTH, tag) === 1 &&
      EVP_CipherFinal_ex(context, tag, lengthAddress) === 1;
    if (!genuine) ssl.ERR_clear_error();
    return genuine;
  }

  next(): OpeningKey {
    return new EvpOpeningKey(this.suite, this.nextSecret(), this.header);
  }
}

/** `end` is past the tag. A packet that reaches the end of its sample has room for any number and the tag. */
function isWithin(buffer: Buffer, start: number, numberAt: number, end: number): boolean {
  return start >= 0 && start < numberAt && numberAt + SAMPLE_END <= end && end <= buffer.length;
}
