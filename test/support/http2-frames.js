// A bare HTTP/2 peer, for sending what a real client would not.
import net from 'node:net';

export const TYPES = {
  DATA: 0,
  HEADERS: 1,
  PRIORITY: 2,
  RST_STREAM: 3,
  SETTINGS: 4,
  PUSH_PROMISE: 5,
  PING: 6,
  GOAWAY: 7,
  WINDOW_UPDATE: 8,
  CONTINUATION: 9,
};
export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const [END_STREAM, END_HEADERS] = [1, 4];

export function frame(type, flags, id, payload = Buffer.alloc(0)) {
  const head = Buffer.from([0, 0, 0, TYPES[type] ?? type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt32BE(id, 5);
  return Buffer.concat([head, Buffer.from(payload)]);
}

/** The frames in these bytes, with their types as numbers. */
export function splitFrames(output) {
  const frames = [];
  for (let at = 0; at < output.length; at += 9 + output.readUIntBE(at, 3)) {
    frames.push({
      type: output[at + 3],
      flags: output[at + 4],
      id: output.readUInt32BE(at + 5),
      payload: output.subarray(at + 9, at + 9 + output.readUIntBE(at, 3)),
    });
  }
  return frames;
}

export function word(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

/** Fields as HPACK literals. With `indexed`, they enter the table. */
export function literals(fields, indexed = false) {
  return Buffer.from(
    fields.map(([name, value]) => `${indexed ? '\x40' : '\0'}${sized(name)}${sized(value)}`).join(''),
    'latin1',
  );
}

function sized(text) {
  if (text.length < 127) return String.fromCharCode(text.length) + text;
  let [prefix, rest] = ['\x7f', text.length - 127];
  for (; rest >= 128; rest >>= 7) prefix += String.fromCharCode((rest & 127) | 128);
  return prefix + String.fromCharCode(rest) + text;
}

/** A GET whose field block ends with the HPACK bytes `more`, in as many frames as it needs. */
export function longRequest(id, path, more) {
  const block = Buffer.concat([requestFrame(id, path).subarray(9), more]);
  const count = Math.ceil(block.length / 16_384);
  return Buffer.concat(
    Array.from({ length: count }, (_, i) =>
      frame(
        i === 0 ? 'HEADERS' : 'CONTINUATION',
        (i === 0 ? END_STREAM : 0) | (i === count - 1 ? END_HEADERS : 0),
        id,
        block.subarray(i * 16_384, (i + 1) * 16_384),
      ),
    ),
  );
}

export function requestFrame(id, path, { method = 'GET', fields = [], flags = END_STREAM | END_HEADERS } = {}) {
  return frame(
    'HEADERS',
    flags,
    id,
    literals([[':method', method], [':scheme', 'http'], [':authority', 'a'], [':path', path], ...fields]),
  );
}

/** Connects with prior knowledge. `settings` is pairs of id and value. */
export function rawHttp2(port, settings = []) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
  const frames = [];
  const closed = new Promise((resolve) => socket.on('close', () => resolve(frames)));
  let rest = Buffer.alloc(0);
  socket.on('data', (data) => {
    for (
      rest = Buffer.concat([rest, data]);
      rest.length >= 9 && rest.length >= 9 + rest.readUIntBE(0, 3);
      rest = rest.subarray(9 + rest.readUIntBE(0, 3))
    ) {
      const payload = rest.subarray(9, 9 + rest.readUIntBE(0, 3));
      const type = Object.keys(TYPES)[rest[3]];
      const code =
        type === 'RST_STREAM' ? payload.readUInt32BE(0) : type === 'GOAWAY' ? payload.readUInt32BE(4) : undefined;
      frames.push({ type, flags: rest[4], id: rest.readUInt32BE(5), payload, code });
    }
  });
  const send = (...list) => socket.write(Buffer.concat(list));
  send(
    PREFACE,
    frame('SETTINGS', 0, 0, Buffer.concat(settings.flatMap(([id, value]) => [Buffer.from([0, id]), word(value)]))),
  );
  /** Gives the first frame that has these properties, or that passes this test. */
  async function waitFor(wanted) {
    const fits =
      typeof wanted === 'function'
        ? wanted
        : (each) => Object.entries(wanted).every(([key, value]) => each[key] === value);
    while (!frames.some(fits)) {
      if (socket.destroyed)
        throw new Error(
          `closed before ${JSON.stringify(wanted)}; got ` +
            `${frames.map(({ type, code }) => `${type} ${code ?? ''}`).slice(-10)}`,
        );
      await Promise.race([new Promise((resolve) => socket.once('data', resolve)), closed]);
    }
    return frames.find(fits);
  }
  let pings = 0;
  /** Resolves once the server has handled all that was sent before. */
  async function roundTrip() {
    for (let i = 0; i < 2; i++) {
      const payload = Buffer.concat([word(0), word(++pings)]);
      send(frame('PING', 0, 0, payload));
      await waitFor((each) => each.type === 'PING' && each.payload.equals(payload));
    }
  }
  const bodyOf = (id) =>
    Buffer.concat(frames.filter((each) => each.type === 'DATA' && each.id === id).map((each) => each.payload));
  return { socket, frames, closed, send, waitFor, roundTrip, bodyOf };
}
