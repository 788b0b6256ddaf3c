// What remains of a connection that has closed: RFC 9000 section 10.2. For a short while its IDs stay known, so that
// the peer's late packets are answered with the reason, or ignored, and cause no stateless reset.
import { APPLICATION, INITIAL } from '../tls/quic/handshake.js';
import type { CloseReason } from './application.js';
import type { Connection } from './connection.js';
import { Draft } from './draft.js';
import { APPLICATION_ERROR } from './errors.js';
import type { AddressPair } from './host.js';
import { APPLICATION_CLOSE, CONNECTION_CLOSE } from './wire/frame-types.js';
import { MIN_DATAGRAM, writeCounted } from './wire/header.js';
import { copyBytes, copyOf, writeVarint } from './wire/varint.js';

/** It lasts for three probe timeouts, but no longer than this, since the peer can make those long. */
const LONGEST_STAY = 3000;
/** How much of the reason is sent. */
const MAX_REASON = 100;

const scratch = Buffer.alloc(2 * MIN_DATAGRAM);

export class Farewell {
  readonly until: number;
  /** The datagram that tells the peer, if it is we who closed. */
  private readonly datagram: Buffer | null;
  private due: boolean;
  private arrivals = 0;

  /** It must be made while the connection still has its keys. */
  constructor(
    private readonly connection: Connection,
    reason: CloseReason,
  ) {
    const { endpoint, recovery, paths, handshake } = connection;
    this.datagram = reason.by === 'us' ? writeClose(connection, reason) : null;
    this.due = this.datagram !== null;
    // Nothing is kept for a client that has not proved its address, or a flood of them would pile up here.
    const stays = reason.by !== 'timeout' && (paths.current.validated || handshake.confirmed);
    this.until = endpoint.now + (stays ? Math.min(3 * recovery.timeout, LONGEST_STAY) : 0);
  }

  /** The first, second, fourth, eighth and so on of the datagrams that still come are answered. */
  onDatagram(size: number, addresses: AddressPair): void {
    const path = this.connection.paths.current;
    if (this.datagram === null || !path.addresses.equals(addresses)) return;
    path.received += size;
    this.arrivals++;
    this.due ||= (this.arrivals & (this.arrivals - 1)) === 0;
  }

  /** Returns false if the socket is full. */
  send(): boolean {
    const { datagram } = this;
    const { paths, options, endpoint } = this.connection;
    const path = paths.current;
    if (datagram === null || !this.due || datagram.length > path.allowance(options.amplificationLimit)) return true;
    const { output } = endpoint.host;
    const at = output.reserve();
    if (at < 0) return false;
    copyBytes(datagram, 0, datagram.length, output.buffer, at);
    output.commit(path.addresses, datagram.length, datagram.length, 0);
    path.sent += datagram.length;
    this.due = false;
    return true;
  }
}

/** During the handshake it is not known which keys the peer has, so every level says it: section 10.2.3. */
function writeClose(connection: Connection, reason: CloseReason): Buffer | null {
  const spaces = connection.spaces.filter((space) => space.sealing !== null);
  let end = 0;
  for (const space of spaces) {
    const draft = new Draft();
    draft.begin(connection, space, connection.paths.current.peerId.bytes, scratch, end);
    // The application's code and words are only for a peer that has proved who it is.
    const hidden = reason.application && space.level !== APPLICATION;
    draft.at = hidden
      ? writeCloseFrame(scratch, draft.at, APPLICATION_ERROR, '')
      : writeCloseFrame(scratch, draft.at, reason.code, reason.message, reason.application);
    if (!connection.isServer && spaces[0].level === INITIAL && space === spaces.at(-1))
      draft.padTo(scratch, MIN_DATAGRAM);
    end = draft.end;
    draft.seal(connection, scratch).protectHeaders();
  }
  return end === 0 ? null : copyOf(scratch, 0, end);
}

/** Returns the offset after the frame. */
export function writeCloseFrame(buffer: Buffer, at: number, code: number, words: string, application = false): number {
  buffer[at] = application ? APPLICATION_CLOSE : CONNECTION_CLOSE;
  at = writeVarint(buffer, at + 1, code);
  // The type of the frame that was at fault, for which 0 means that it is not told.
  if (!application) buffer[at++] = 0;
  return writeCounted(buffer, at, Buffer.from(words.slice(0, MAX_REASON).replace(/[^ -~]/g, '?'), 'latin1'));
}
