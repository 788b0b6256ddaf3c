// HTTP/3 by hand, for what no good client sends. Field sections are written with no table and no Huffman code.
import { QpackDecoder } from '../../dist/core/http3/qpack/decoder.js';
import { dialQuic } from './http3.js';

const TYPES = {
  DATA: 0x0,
  HEADERS: 0x1,
  CANCEL_PUSH: 0x3,
  SETTINGS: 0x4,
  PUSH_PROMISE: 0x5,
  GOAWAY: 0x7,
  MAX_PUSH_ID: 0xd,
  GREASE: 0x21,
  PRIORITY_UPDATE: 0xf0700,
};
/** RFC 9114 section 8.1 and RFC 9204 section 6. */
export const CODES = {
  NO_ERROR: 0x100,
  GENERAL_PROTOCOL_ERROR: 0x101,
  INTERNAL_ERROR: 0x102,
  STREAM_CREATION_ERROR: 0x103,
  CLOSED_CRITICAL_STREAM: 0x104,
  FRAME_UNEXPECTED: 0x105,
  FRAME_ERROR: 0x106,
  EXCESSIVE_LOAD: 0x107,
  ID_ERROR: 0x108,
  SETTINGS_ERROR: 0x109,
  MISSING_SETTINGS: 0x10a,
  REQUEST_REJECTED: 0x10b,
  REQUEST_CANCELLED: 0x10c,
  REQUEST_INCOMPLETE: 0x10d,
  MESSAGE_ERROR: 0x10e,
  DECOMPRESSION_FAILED: 0x200,
  ENCODER_STREAM_ERROR: 0x201,
  DECODER_STREAM_ERROR: 0x202,
};
export const [CONTROL, PUSH, ENCODER, DECODER] = [0, 1, 2, 3];

const nameIn = (table, value) => Object.keys(table).find((name) => table[name] === value) ?? value;
const codeName = (code) => nameIn(CODES, code);
export const join = (...parts) => Buffer.concat(parts.flat().map((part) => Buffer.from(part, 'latin1')));
export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

export function varint(value) {
  if (value < 0x40) return Buffer.of(value);
  if (value < 0x4000) return Buffer.of(0x40 | (value >> 8), value & 0xff);
  const [digits, mark] = value < 0x40000000 ? [8, 0x8n << 28n] : [16, 0xcn << 60n];
  return hex((BigInt(value) | mark).toString(16).padStart(digits, '0'));
}

/** An integer with a prefix, as in RFC 7541 section 5.1. */
export function prefixed(bits, mask, value) {
  if (value < mask) return Buffer.of(bits | value);
  const bytes = [bits | mask];
  let rest = value - mask;
  for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push(128 + (rest % 128));
  return Buffer.from([...bytes, rest]);
}

export function frame(type, ...parts) {
  const payload = join(...parts);
  return join(varint(TYPES[type] ?? type), varint(payload.length), payload);
}

export const line = ([name, value]) =>
  join(prefixed(0x20, 7, name.length), name, prefixed(0, 127, value.length), value);
export const insertion = (name, value) =>
  join(prefixed(0x40, 31, name.length), name, prefixed(0, 127, value.length), value);
export const headers = (fields) => frame('HEADERS', '\0\0', fields.map(line));
export const pseudo = (path, method = 'GET') =>
  Object.entries({ ':method': method, ':scheme': 'https', ':authority': 'localhost', ':path': path });
export const requestFrame = (path, method = 'GET', fields = {}) =>
  headers([...pseudo(path, method), ...Object.entries(fields)]);

/** Gives a variable-length integer and the offset after it, or null if it is cut off. */
function readVarint(bytes, at) {
  const end = at + (1 << (bytes[at] >> 6));
  if (end > bytes.length) return null;
  return [bytes.subarray(at + 1, end).reduce((value, byte) => value * 256 + byte, bytes[at] & 0x3f), end];
}

/** The whole frames in `bytes`. A HEADERS frame also has its `fields`. */
export function readFrames(bytes) {
  const frames = [];
  for (let at = 0; ;) {
    const [type, lengthAt] = readVarint(bytes, at) ?? [];
    const [length, start] = (lengthAt && readVarint(bytes, lengthAt)) ?? [];
    if (!(start + length <= bytes.length)) return frames;
    const payload = bytes.subarray(start, (at = start + length));
    frames.push({ type: nameIn(TYPES, type), payload, ...(type === TYPES.HEADERS && { fields: decode(payload) }) });
  }
}

function decode(section) {
  const { items, length } = new QpackDecoder(0, () => {}).decode(0, section, 0, section.length);
  return Object.fromEntries(Array.from({ length: length / 2 }, (_, i) => items.slice(2 * i, 2 * i + 2)));
}

/** A QUIC connection on which the test writes every byte. Unless `settings` is null, it opens its control stream. */
export async function rawHttp3(t, url, { settings = [], ...options } = {}) {
  const peer = await dialQuic(url, options, (connection, closeSocket) => new RawPeer(connection, closeSocket));
  t.teardown(() => peer.connection.close(CODES.NO_ERROR));
  if (settings !== null) peer.control = peer.openUni(CONTROL, frame('SETTINGS', settings.map(varint)));
  return peer;
}

class RawPeer {
  /** The server's unidirectional streams. */
  incoming = [];
  /** Once the connection has closed: the name of the code, and the reason. */
  closed = null;
  #waiting = [];

  constructor(connection, closeSocket) {
    this.connection = connection;
    connection.sink = {
      onStream: (stream) => this.incoming.push(new RawStream(this, stream)),
      onPull() {},
      onStreamsAllowed: () => this.changed(),
      onHandshakeComplete() {},
      onClose: ({ by, code, message }) => {
        this.closed = { by, code: codeName(code), message };
        closeSocket();
        this.changed();
      },
    };
  }

  /** Opens a request stream, or gives null if the server allows no more for now. */
  open(...parts) {
    const stream = this.connection.openStream(false);
    return stream && new RawStream(this, stream).send(...parts);
  }

  openUni(type, ...parts) {
    const stream = this.connection.openStream(true);
    return stream && new RawStream(this, stream).send(varint(type), ...parts);
  }

  get(path, fields) {
    return this.open(requestFrame(path, 'GET', fields)).end();
  }

  /** What has come on the server's stream of this type, after the type. */
  receivedOn(type) {
    return (
      this.incoming
        .map((stream) => stream.bytes)
        .find((bytes) => bytes[0] === type)
        ?.subarray(1) ?? Buffer.alloc(0)
    );
  }

  goAways() {
    const frames = readFrames(this.receivedOn(CONTROL)).filter(({ type }) => type === 'GOAWAY');
    return frames.map(({ payload }) => readVarint(payload, 0)[0]);
  }

  changed() {
    this.#waiting.splice(0).forEach((resolve) => resolve());
  }

  /** Gives the first value of `check` that is true. Throws if the connection closes first. */
  async until(check) {
    for (;;) {
      const value = check();
      if (value) return value;
      if (this.closed !== null) throw new Error(`the connection closed: ${JSON.stringify(this.closed)}`);
      await new Promise((resolve) => this.#waiting.push(resolve));
    }
  }

  async closeCode() {
    return (await this.until(() => this.closed)).code;
  }
}

class RawStream {
  chunks = [];
  length = 0;
  ended = false;
  /** The names of the codes of the server's RESET_STREAM and STOP_SENDING. */
  reset = null;
  stopped = null;
  /** With false, the server gets no credit for what it sends. */
  reads = true;

  constructor(peer, quic) {
    Object.assign(this, { peer, quic, id: quic.id });
    const note = (change) => (Object.assign(this, change), peer.changed());
    quic.sink = {
      onData: (buffer, start, end, last) => {
        this.chunks.push(Buffer.from(buffer.subarray(start, end)));
        this.onData?.(end - start);
        if (this.reads) quic.consume(end - start);
        note({ ended: last, length: this.length + end - start });
      },
      onReset: (code) => note({ reset: codeName(code) }),
      onStopSending: (code) => note({ stopped: codeName(code) }),
      onWindow: () => note({}),
      onClose() {},
    };
  }

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  send(...parts) {
    const bytes = join(...parts);
    if (bytes.length > 0) this.quic.write(bytes, 0, bytes.length, false);
    return this;
  }

  end(...parts) {
    const bytes = join(...parts);
    this.quic.write(bytes, 0, bytes.length, true);
    return this;
  }

  cancel() {
    this.quic.reset(CODES.REQUEST_CANCELLED);
    this.quic.stopSending(CODES.REQUEST_CANCELLED);
    return this;
  }

  /** Waits until the server has ended or reset its side. */
  async response() {
    await this.peer.until(() => this.ended || this.reset);
    return { ...summarise(this.bytes), reset: this.reset };
  }
}

export function summarise(bytes) {
  const frames = readFrames(bytes);
  const head = frames.find(({ fields }) => fields?.[':status'] >= 200)?.fields;
  const text = join(frames.filter(({ type }) => type === 'DATA').map(({ payload }) => payload)).toString('latin1');
  return { status: head && Number(head[':status']), headers: head, text, frames };
}
