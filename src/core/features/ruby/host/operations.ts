// What the server does for the bundled Ruby, in the VM or compiled. `H2O::Host.start(name, ...)` runs one of these.
import type { Runtime } from '../../../feature-api/runtime.js';
import { messageOf } from '../../../system/errors.js';
import { MAX_PASSWORD_BYTES, hashKind } from '../../auth/hash-kinds.js';
import { HashQueue } from '../../auth/hash-queue.js';
import type { Plain } from './plain.js';
import type { RedisLinks } from './redis-links.js';

let redis: Promise<typeof RedisLinks> | undefined;

/**
 * The Redis client is large, so it is loaded only where a handler seems to need it. That should be before the worker
 * drops its privileges, after which it may be unable to read its own install.
 */
export function loadRedis(): Promise<typeof RedisLinks> {
  return (redis ??= import('./redis-links.js').then((module) => module.RedisLinks));
}

/** One for each VM, and one for a worker's compiled handlers. */
export class Operations {
  private links: Promise<RedisLinks> | undefined;

  constructor(private readonly runtime: Runtime) {}

  /** `words` are octets. Operations begin in the order of these calls, and the promise never rejects. */
  run(name: string, words: string[]): Promise<Plain> {
    if (name === 'verify-password') return this.verifyPassword(words[0], words[1]);
    this.links ??= loadRedis().then((Links) => new Links());
    return this.links
      .then((links) => links.run(name, words))
      .catch((error: unknown) => ['connection', messageOf(error)]);
  }

  close(): void {
    this.links?.then(
      (links) => links.closeAll(),
      () => {},
    );
  }

  /** Gives a boolean, or the reason why there is none. */
  private async verifyPassword(password: string, hash: string): Promise<Plain> {
    if (hashKind(hash) === undefined) return 'this is not a kind of password hash that can be checked';
    if (password.length > MAX_PASSWORD_BYTES) return false;
    const queue = this.runtime.once(HashQueue, () => new HashQueue(this.runtime));
    await queue.ready.catch(() => {});
    return new Promise((resolve) =>
      queue.verify(password, hash, (matches) => resolve(matches ?? 'too many passwords wait to be checked')),
    );
  }
}
