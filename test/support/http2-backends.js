// Servers of HTTP/2 to stand behind the proxy and the client: Node's own, and a bare one that sends what a test says.
import http2 from 'node:http2';
import net from 'node:net';
import { describeRequest, listen } from './backends.js';
import { END_HEADERS, END_STREAM, PREFACE, TYPES, frame, literals, word } from './http2-frames.js';

/** A node:http2 server, with TLS if the options have a certificate. */
export async function startHttp2Backend(t, handler = describeRequest, options = {}, where = {}) {
  const server = options.cert ? http2.createSecureServer(options, handler) : http2.createServer(options, handler);
  server.on('session', (session) => session.on('error', () => {}));
  return listen(t, server, options.cert ? 'https' : 'h2c', where);
}

export const head = (id, fields, flags = 0) => frame('HEADERS', END_HEADERS | flags, id, literals(fields));
export const answer = (id, text = 'ok') =>
  Buffer.concat([head(id, [[':status', '200']]), frame('DATA', END_STREAM, id, text)]);
export const reset = (id, code) => frame('RST_STREAM', 0, id, word(code));
export const goAway = (lastId, code = 0) => frame('GOAWAY', 0, 0, Buffer.concat([word(lastId), word(code)]));

/**
 * `onRequest({ id, body, socket, connection })` runs when a request has ended, and what it returns is sent. Connections
 * are numbered from 1. `frames` has all that came.
 */
export async function startBareBackend(t, onRequest, { settings = [], greet = () => true } = {}) {
  const frames = [];
  let connections = 0;
  const server = net.createServer({ noDelay: true }, (socket) => {
    const [connection, bodies] = [++connections, new Map()];
    let [rest, skip] = [Buffer.alloc(0), PREFACE.length];
    const values = settings.flatMap(([id, value]) => [Buffer.from([0, id]), word(value)]);
    if (greet(socket, connection)) socket.write(frame('SETTINGS', 0, 0, Buffer.concat(values)));
    socket.on('data', (data) => {
      rest = Buffer.concat([rest, data]);
      while (rest.length >= skip + 9 && rest.length >= skip + 9 + rest.readUIntBE(skip, 3)) {
        const [type, flags, id] = [rest[skip + 3], rest[skip + 4], rest.readUInt32BE(skip + 5)];
        const payload = rest.subarray(skip + 9, skip + 9 + rest.readUIntBE(skip, 3));
        [rest, skip] = [rest.subarray(skip + 9 + payload.length), 0];
        frames.push({ type: Object.keys(TYPES)[type], flags, id, payload, connection });
        if (type === TYPES.DATA) bodies.set(id, (bodies.get(id) ?? '') + payload);
        if (type > TYPES.HEADERS || (flags & END_STREAM) === 0) continue;
        const output = onRequest({ id, body: bodies.get(id) ?? '', socket, connection });
        if (output) socket.write(Buffer.concat([output].flat()));
      }
    });
  });
  return { ...(await listen(t, server, 'h2c')), frames };
}
