// Makes one end of a connection say whatever a test likes.
import { writeVarint } from '../../dist/core/quic/wire/varint.js';
import { PlainKey } from './plain-tls.js';

const scratch = Buffer.alloc(65_536);

/** Numbers become variable-length integers, and buffers stay as they are. */
export function encode(...fields) {
  const write = (at, field) => {
    if (Array.isArray(field)) return field.reduce(write, at);
    return typeof field === 'number' ? writeVarint(scratch, at, field) : at + field.copy(scratch, at);
  };
  return Buffer.from(scratch.subarray(0, write(0, fields)));
}

export const counted = (bytes) => [bytes.length, bytes];
export const streamFrame = (id, offset, bytes, last = false) => [last ? 0x0f : 0x0e, id, offset, counted(bytes)];
export const newId = (sequence, retireBelow = 0, fill = sequence) => [
  [0x18, sequence, retireBelow],
  counted(Buffer.alloc(8, fill)),
  Buffer.alloc(16, fill),
];

/** Sends one 1-RTT packet with these frames. */
export function say({ connection }, ...fields) {
  connection.sender.sendAlone(connection.paths.current, encode(...fields), 0);
}

/** Keeps the client from hearing the server, so that it neither acknowledges nor objects. Returns what it missed. */
export function deafen(link) {
  link.wait(100);
  const missed = [];
  link.down.tap = (datagram) => missed.push(datagram) && false;
  return missed;
}

/** A packet with a long header, sealed as the stand-in for TLS does it, and padded to `size`. */
export function longPacket({ type = 0, to, from = Buffer.alloc(8, 2), token, number = 0, frames = [1], ...rest }) {
  const { size = 1200, version = 1, key = `client ${to.toString('hex')}`, bits = 0 } = rest;
  const first = Buffer.of(0xc0 | (type << 4) | bits, 0, 0, 0, 0, to.length);
  first.writeUInt32BE(version, 1);
  const head = encode(first, to, Buffer.of(from.length), from, type === 0 ? counted(token ?? encode()) : []);
  const payload = encode(frames);
  const packet = Buffer.alloc(Math.max(size, head.length + 3 + Math.max(payload.length, 3) + 16));
  const numberAt = head.copy(packet) + 2;
  packet.writeUInt16BE(0x4000 | (packet.length - numberAt), numberAt - 2);
  packet[numberAt] = number;
  payload.copy(packet, numberAt + 1);
  new PlainKey(key).seal(packet, 0, numberAt, packet.length - 16, number);
  return packet;
}
