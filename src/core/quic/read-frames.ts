// Reads the frames of a decrypted packet, and hands each to the part of the connection that it concerns: RFC 9000
// section 19.
import { APPLICATION } from '../tls/quic/handshake.js';
import type { Connection } from './connection.js';
import { FRAME_ENCODING_ERROR, PROTOCOL_VIOLATION, QuicError } from './errors.js';
import { CHALLENGE_LENGTH, type Path } from './paths/path.js';
import { PeerId } from './paths/peer-ids.js';
import type { Space } from './space.js';
import { AckFrame } from './wire/ack-frame.js';
import * as frame from './wire/frame-types.js';
import { MAX_ID_LENGTH, RESET_TOKEN_LENGTH } from './wire/header.js';
import { Reader } from './wire/varint.js';

/** What `readFrames` finds, as bits. The packet must be acknowledged. */
export const ELICITING = 1;
/** It does more than probe a path, so the peer has moved if it came from a new address: section 9.1. */
export const NOT_PROBING = 2;
/** Some of its data could not be kept, so it must not be acknowledged. */
export const REFUSED = 4;

const bits = (...types: number[]): number => types.reduce((set, type) => set | (1 << type), 0);

/** The types of frames that each kind of packet may hold: section 12.4. */
export const IN_HANDSHAKE = bits(
  frame.PADDING,
  frame.PING,
  frame.ACK,
  frame.ACK_ECN,
  frame.CRYPTO,
  frame.CONNECTION_CLOSE,
);
export const IN_ANY = ~0;
export const IN_EARLY = ~bits(
  frame.ACK,
  frame.ACK_ECN,
  frame.CRYPTO,
  frame.NEW_TOKEN,
  frame.PATH_RESPONSE,
  frame.RETIRE_CONNECTION_ID,
  frame.HANDSHAKE_DONE,
);
const SILENT = bits(frame.PADDING, frame.ACK, frame.ACK_ECN, frame.CONNECTION_CLOSE, frame.APPLICATION_CLOSE);
const PROBING = bits(frame.PADDING, frame.PATH_CHALLENGE, frame.PATH_RESPONSE, frame.NEW_CONNECTION_ID);
/** How much of the peer's reason for closing is kept. */
const MAX_REASON = 200;

const reader = new Reader(FRAME_ENCODING_ERROR);
const ack = new AckFrame();

/** Names the payload that `readFrames` is to read. */
export function setPayload(buffer: Buffer, start: number, end: number): void {
  reader.over(buffer, start, end);
}

export function readFrames(connection: Connection, space: Space, allowed: number, path: Path): number {
  if (reader.at === reader.end) throw new QuicError(PROTOCOL_VIOLATION, 'a packet has no frames');
  let seen = 0;
  let kept = true;
  while (reader.at < reader.end && connection.open) {
    const type = reader.varint();
    if (type > frame.HANDSHAKE_DONE || (allowed & (1 << type)) === 0) refuseType(type);
    seen |= 1 << type;
    if ((type & ~7) === frame.STREAM) {
      kept = readStream(connection, type) && kept;
    } else if (type === frame.ACK || type === frame.ACK_ECN) {
      connection.recovery.onAck(space, ack.read(reader, type === frame.ACK_ECN), connection.endpoint.now);
    } else if (type === frame.CRYPTO) {
      const offset = reader.varint();
      const start = reader.skip(reader.varint());
      kept = space.crypto.onData(offset, reader.buffer, start, reader.at) && kept;
    } else if (type === frame.PADDING) {
      skipPadding();
    } else if (type === frame.CONNECTION_CLOSE || type === frame.APPLICATION_CLOSE) {
      readClose(connection, type === frame.APPLICATION_CLOSE);
    } else if (space.level === APPLICATION) {
      readControl(connection, type, path);
    }
  }
  return ((seen & ~SILENT) === 0 ? 0 : ELICITING) | ((seen & ~PROBING) === 0 ? 0 : NOT_PROBING) | (kept ? 0 : REFUSED);
}

function refuseType(type: number): never {
  if (type > frame.HANDSHAKE_DONE) throw new QuicError(FRAME_ENCODING_ERROR, `frame type ${type} is unknown`);
  throw new QuicError(PROTOCOL_VIOLATION, `frame type ${type} is out of place`);
}

function readStream(connection: Connection, type: number): boolean {
  const id = reader.varint();
  const offset = (type & frame.STREAM_OFFSET) === 0 ? 0 : reader.varint();
  const start = reader.skip((type & frame.STREAM_LENGTH) === 0 ? reader.end - reader.at : reader.varint());
  const stream = connection.streams.find(id, false);
  return stream?.onData(offset, reader.buffer, start, reader.at, (type & frame.STREAM_FIN) !== 0) ?? true;
}

function readControl(connection: Connection, type: number, path: Path): void {
  const { streams, outflow, paths } = connection;
  switch (type) {
    case frame.RESET_STREAM: {
      const [id, code, finalSize] = [reader.varint(), reader.varint(), reader.varint()];
      return streams.find(id, false)?.onReset(code, finalSize);
    }
    case frame.STOP_SENDING: {
      const [id, code] = [reader.varint(), reader.varint()];
      return streams.find(id, true)?.onStopSending(code);
    }
    case frame.MAX_STREAM_DATA: {
      const [id, limit] = [reader.varint(), reader.varint()];
      return streams.find(id, true)?.onSendLimit(limit);
    }
    case frame.STREAM_DATA_BLOCKED:
      streams.find(reader.varint(), false);
      reader.varint();
      return;
    case frame.MAX_DATA:
      outflow.limit = Math.max(outflow.limit, reader.varint());
      return;
    case frame.DATA_BLOCKED:
      reader.varint();
      return;
    case frame.MAX_STREAMS_BIDI:
    case frame.MAX_STREAMS_UNI:
      if (streams.allow(type - frame.MAX_STREAMS_BIDI, readStreamCount())) connection.sink.onStreamsAllowed();
      return;
    case frame.STREAMS_BLOCKED_BIDI:
    case frame.STREAMS_BLOCKED_UNI:
      readStreamCount();
      return;
    case frame.NEW_TOKEN: {
      const token = reader.bytes(reader.varint());
      if (token.length === 0) throw new QuicError(FRAME_ENCODING_ERROR, 'a token is empty');
      return connection.endpoint.onToken(connection, token);
    }
    case frame.NEW_CONNECTION_ID:
      return readNewId(connection);
    case frame.RETIRE_CONNECTION_ID:
      return connection.localIds.onRetired(reader.varint());
    case frame.PATH_CHALLENGE:
      return paths.onChallenge(path, readOctets(CHALLENGE_LENGTH));
    case frame.PATH_RESPONSE:
      return paths.onResponse(readOctets(CHALLENGE_LENGTH), connection.endpoint.now);
    case frame.HANDSHAKE_DONE:
      return connection.handshake.onHandshakeDone();
  }
}

function readStreamCount(): number {
  const count = reader.varint();
  if (count > frame.MAX_STREAM_COUNT) throw new QuicError(FRAME_ENCODING_ERROR, 'a count of streams is too large');
  return count;
}

function readNewId(connection: Connection): void {
  const [sequence, retireBelow, length] = [reader.varint(), reader.varint(), reader.byte()];
  if (length === 0 || length > MAX_ID_LENGTH || retireBelow > sequence)
    throw new QuicError(FRAME_ENCODING_ERROR, 'a new connection ID is malformed');
  connection.peerIds.add(new PeerId(sequence, reader.bytes(length), readOctets(RESET_TOKEN_LENGTH)), retireBelow);
}

function readClose(connection: Connection, application: boolean): void {
  const code = reader.varint();
  // The type of the frame that was at fault.
  if (!application) reader.varint();
  const start = reader.skip(reader.varint());
  const words = reader.buffer.toString('latin1', start, Math.min(reader.at, start + MAX_REASON));
  connection.end({ by: 'peer', application, code, message: words.replace(/[^ -~]/g, '?') });
}

function readOctets(length: number): string {
  return reader.buffer.toString('latin1', reader.skip(length), reader.at);
}

function skipPadding(): void {
  const { buffer, end } = reader;
  let { at } = reader;
  while (at < end && buffer[at] === frame.PADDING) at++;
  reader.at = at;
}
