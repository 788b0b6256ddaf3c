// The tokens by which a client proves its address: RFC 9000 section 8.1. The server keeps nothing for one. Each is
// encrypted under a key of its own, which follows from the secret and the token's random bytes.
import { createCipheriv, createDecipheriv, createHmac } from 'node:crypto';
import type { Endpoint } from '../../system/endpoint.js';

/** A token begins with its kind. Four bytes keep another server's token from being taken for a bad one of ours. */
const RETRY = Buffer.from('h2r1');
const LATER = Buffer.from('h2n1');
export const SALT_LENGTH = 16;
const SALT_END = RETRY.length + SALT_LENGTH;
const TIME_LENGTH = 6;
const TAG_LENGTH = 16;
const ZERO_NONCE = Buffer.alloc(12);

const RETRY_LIFETIME = 10_000;
const LATER_LIFETIME = 3_600_000;
/** The clocks of processes that share a secret may differ by this much. */
const CLOCK_SKEW = 5000;

export class Tokens {
  constructor(
    private readonly secret: Buffer,
    private readonly wallClock: () => number,
  ) {}

  /** For a Retry packet whose source is `retryId`. It holds the ID that the client first used. */
  forRetry(salt: Buffer, client: Endpoint, retryId: Buffer, originalId: Buffer): Buffer {
    return this.seal(RETRY, salt, retryContext(client, retryId), originalId);
  }

  /** For a NEW_TOKEN frame. It is good from any port, and holds the connection's rate. */
  forLater(salt: Buffer, client: Endpoint, rate: number): Buffer {
    const content = Buffer.alloc(4);
    content.writeFloatBE(rate);
    return this.seal(LATER, salt, client.address, content);
  }

  isForRetry(token: Buffer): boolean {
    return RETRY.equals(token.subarray(0, RETRY.length));
  }

  /** Returns the ID that the client first used, or null if the token is not good. */
  readRetry(token: Buffer, client: Endpoint, retryId: Buffer): Buffer | null {
    return this.open(RETRY, token, retryContext(client, retryId), RETRY_LIFETIME);
  }

  /** Returns the rate, or null if the token is not good. */
  readLater(token: Buffer, client: Endpoint): number | null {
    return this.open(LATER, token, client.address, LATER_LIFETIME)?.readFloatBE() ?? null;
  }

  private seal(kind: Buffer, salt: Buffer, context: string, content: Buffer): Buffer {
    const time = Buffer.alloc(TIME_LENGTH);
    time.writeUIntBE(Math.floor(this.wallClock()), 0, TIME_LENGTH);
    const cipher = createCipheriv('aes-256-gcm', this.keyOf(kind, salt, context), ZERO_NONCE);
    return Buffer.concat([
      kind,
      salt,
      cipher.update(time),
      cipher.update(content),
      cipher.final(),
      cipher.getAuthTag(),
    ]);
  }

  private open(kind: Buffer, token: Buffer, context: string, lifetime: number): Buffer | null {
    if (token.length < SALT_END + TIME_LENGTH + TAG_LENGTH || !kind.equals(token.subarray(0, kind.length))) return null;
    const key = this.keyOf(kind, token.subarray(kind.length, SALT_END), context);
    const decipher = createDecipheriv('aes-256-gcm', key, ZERO_NONCE).setAuthTag(token.subarray(-TAG_LENGTH));
    const plain = decipher.update(token.subarray(SALT_END, -TAG_LENGTH));
    try {
      decipher.final();
    } catch {
      return null;
    }
    const age = this.wallClock() - plain.readUIntBE(0, TIME_LENGTH);
    return age >= -CLOCK_SKEW && age <= lifetime ? plain.subarray(TIME_LENGTH) : null;
  }

  /** The context says to whom the token was given, so that it opens for nobody else. */
  private keyOf(kind: Buffer, salt: Buffer, context: string): Buffer {
    return createHmac('sha256', this.secret).update(kind).update(salt).update(context).digest();
  }
}

function retryContext({ address, port }: Endpoint, retryId: Buffer): string {
  return `${address} ${port} ${retryId.toString('hex')}`;
}
