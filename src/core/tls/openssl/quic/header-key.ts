// Header protection: RFC 9001 section 5.4. A sample of a packet's ciphertext gives a mask for its first byte and number.
import { takeError } from '../openssl.js';
import { fixedMemory, ssl } from './calls.js';
import { type QuicSuite, derivedAddress } from './key-schedule.js';

const SAMPLE = 16;
/** The sample starts this far past the start of the packet number, whatever the length of that. */
const SAMPLE_OFFSET = 4;
const MASK = 5;
const BATCH = 64;
const LONG_HEADER = 0x80;
/** Samples, each of which becomes its mask. The slot after the batch is for a packet that is being opened. */
const [blocks, blocksAddress] = fixedMemory((BATCH + 2) * SAMPLE);
const [OPENING, ZEROS, LENGTH] = [BATCH * SAMPLE, (BATCH + 1) * SAMPLE, (BATCH + 1) * SAMPLE + 8];

/** The sealed packets whose headers are still bare. They share a key and a buffer. */
const starts = new Int32Array(BATCH);
const numbersAt = new Int32Array(BATCH);
let waiting = 0;
let waitingKey: HeaderKey | null = null;
let waitingBuffer: Buffer = blocks;

/** The keys of all phases in one direction share this, and the last of them to be freed frees it. */
export class HeaderKey {
  private context: number;
  private users = 1;

  /** The key is what the key schedule has just derived. */
  constructor(private readonly suite: QuicSuite) {
    this.context = ssl.EVP_CIPHER_CTX_new();
    if (this.context !== 0 && ssl.setKey(this.context, suite.headerCipher, 0, derivedAddress, 0, 1) === 1) return;
    ssl.EVP_CIPHER_CTX_free(this.context);
    throw takeError(ssl, 'QUIC');
  }

  share(): this {
    this.users++;
    return this;
  }

  release(): void {
    if (--this.users > 0) return;
    if (waitingKey === this) protectHeaders();
    ssl.EVP_CIPHER_CTX_free(this.context);
    this.context = 0;
  }

  /** Adds a sealed packet to those that `protectHeaders` will finish. */
  protectLater(buffer: Buffer, start: number, numberAt: number): void {
    if (waitingKey !== this || waitingBuffer !== buffer || waiting === BATCH) {
      protectHeaders();
      // eslint-disable-next-line @typescript-eslint/no-this-alias -- the batch notes whose it is
      waitingKey = this;
      waitingBuffer = buffer;
    }
    takeSample(buffer, numberAt, waiting * SAMPLE);
    starts[waiting] = start;
    numbersAt[waiting++] = numberAt;
  }

  /** Returns the truncated packet number. */
  unprotect(buffer: Buffer, start: number, numberAt: number): number {
    takeSample(buffer, numberAt, OPENING);
    this.makeMasks(OPENING, 1);
    buffer[start] ^= blocks[OPENING] & protectedBits(buffer[start]);
    let number = 0;
    for (let i = 0, last = buffer[start] & 3; i <= last; i++)
      number = number * 256 + (buffer[numberAt + i] ^= blocks[OPENING + 1 + i]);
    return number;
  }

  /** Turns `count` samples into masks. AES does them all in one call; to ChaCha20 each is a counter and a nonce. */
  makeMasks(offset: number, count: number): void {
    const { context } = this;
    const [first, length] = [blocksAddress + offset, blocksAddress + LENGTH];
    let done = context !== 0;
    if (!this.suite.isChaCha) done &&= ssl.EVP_CipherUpdate(context, first, length, first, count * SAMPLE) === 1;
    else
      for (let at = first; done && at < first + count * SAMPLE; at += SAMPLE)
        done =
          ssl.setNonce(context, 0, 0, 0, at, 1) === 1 &&
          ssl.EVP_CipherUpdate(context, at, length, blocksAddress + ZEROS, MASK) === 1;
    if (!done) throw takeError(ssl, 'QUIC header protection');
  }
}

export function protectHeaders(): void {
  const count = waiting;
  const buffer = waitingBuffer;
  const key = waitingKey;
  waiting = 0;
  waitingKey = null;
  if (key === null) return;
  key.makeMasks(0, count);
  for (let packet = 0; packet < count; packet++) {
    const mask = packet * SAMPLE;
    const first = buffer[starts[packet]];
    buffer[starts[packet]] = first ^ (blocks[mask] & protectedBits(first));
    for (let i = 0; i <= (first & 3); i++) buffer[numbersAt[packet] + i] ^= blocks[mask + 1 + i];
  }
}

function takeSample(buffer: Buffer, numberAt: number, offset: number): void {
  for (let i = 0; i < SAMPLE; i++) blocks[offset + i] = buffer[numberAt + SAMPLE_OFFSET + i];
}

function protectedBits(firstByte: number): number {
  return firstByte & LONG_HEADER ? 0x0f : 0x1f;
}
