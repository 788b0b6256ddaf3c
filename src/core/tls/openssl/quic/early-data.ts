// When a server accepts 0-RTT. Each ticket carries a digest of the terms under which it was issued, and its 0-RTT is
// accepted only under the same terms. Otherwise the session still resumes, and the client sends its requests again.
//
// The terms are the limits that the client has remembered (RFC 9000 section 7.4.1, RFC 9114 section 7.2.4.2), and its IP
// address. A 0-RTT request is served before the client has proved its address, so without that anyone with a ticket
// could pass an address rule by forging the source of a packet.
import { createHash } from 'node:crypto';
import { rememberedLimits } from '../../quic/remembered-limits.js';
import { ReplayGuard } from '../../quic/replay-guard.js';
import { copyOut, takeError } from '../openssl.js';
import { register, ssl } from './calls.js';

/** Without this, OpenSSL keeps 0-RTT's sessions in one process's cache, and other workers cannot resume them. */
const OP_NO_ANTI_REPLAY = 1 << 24;
/** Where a ClientHello has its random. */
const [RANDOM_START, RANDOM_END] = [6, 38];

const replays = new ReplayGuard();
const [pointer, size] = [Buffer.alloc(8), Buffer.alloc(8)];
/** What OpenSSL is about to ask about. It asks only as it reads a connection's first hello. */
let offer: { terms: Buffer; random: string } | null = null;
let callback = 0;

/** Sets an SSL_CTX up so that its sessions can accept 0-RTT. */
export function judgeEarlyData(context: number): void {
  callback ||= register('int AllowEarlyData(ptr, ptr)', 0, (session) => Number(isAllowed(session)));
  ssl.SSL_CTX_set_allow_early_data_cb(context, callback, 0);
  ssl.SSL_CTX_set_options(context, OP_NO_ANTI_REPLAY);
}

export function digestTerms(parameters: Buffer, settings: string, clientAddress: string): Buffer {
  return createHash('sha256')
    .update(JSON.stringify([rememberedLimits(parameters), settings, clientAddress]))
    .digest();
}

/** Call it just before OpenSSL reads `hello`. */
export function noteOffer(hello: Buffer, terms: Buffer): void {
  offer = { terms, random: hello.toString('latin1', RANDOM_START, RANDOM_END) };
}

/** Call it just before OpenSSL reads the client's Finished, which it answers with a ticket. */
export function putTermsInTicket(session: number, terms: Buffer): void {
  if (ssl.SSL_SESSION_set1_ticket_appdata(ssl.SSL_get_session(session), terms, terms.length) !== 1)
    throw takeError(ssl, '0-RTT');
}

function isAllowed(session: number): boolean {
  if (offer === null || ssl.SSL_SESSION_get0_ticket_appdata(ssl.SSL_get_session(session), pointer, size) !== 1)
    return false;
  const issuedUnder = copyOut(ssl, Number(pointer.readBigUInt64LE()), size.readUInt32LE());
  return issuedUnder.equals(offer.terms) && replays.admit(offer.random);
}
