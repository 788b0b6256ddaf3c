// The conditions under which a server accepts 0-RTT.
import { monotonic } from '../../system/turn.js';

/** OpenSSL accepts 0-RTT only if the ticket's age is as the client says, to within about ten seconds. */
const REPLAY_WINDOW = 15_000;
const MAX_HELLOS = 50_000;
/** The transport parameters that a client remembers and may rely on: RFC 9000 section 7.4.1. */
const REMEMBERED = new Set([0x04, 0x05, 0x06, 0x07, 0x08, 0x09, 0x0e]);

/** Lets a worker accept each hello's 0-RTT once: RFC 8446 section 8.2. It remembers one for one or two windows. */
export class ReplayGuard {
  private recent = new Set<string>();
  private older = new Set<string>();
  private since = monotonic();

  /** `random` is the hello's. When too many have come, the answer is no, which costs the client one round trip. */
  admit(random: string, time: number = monotonic()): boolean {
    if (time - this.since >= REPLAY_WINDOW) [this.older, this.recent, this.since] = [this.recent, new Set(), time];
    if (this.recent.size >= MAX_HELLOS || this.recent.has(random) || this.older.has(random)) return false;
    this.recent.add(random);
    return true;
  }
}

/** The limits among our own encoded transport parameters, as text. 0-RTT must be refused once they have changed. */
export function rememberedLimits(parameters: Buffer): string {
  let limits = '';
  let at = 0;
  const readVarint = (): number => {
    const end = at + (1 << (parameters[at] >> 6));
    let value = parameters[at++] & 0x3f;
    while (at < end) value = value * 256 + parameters[at++];
    return value;
  };
  while (at < parameters.length) {
    const [id, length] = [readVarint(), readVarint()];
    if (REMEMBERED.has(id)) limits += `${id}=${parameters.toString('hex', at, at + length)} `;
    at += length;
  }
  return limits;
}
