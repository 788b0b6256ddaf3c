// HTTP/3 for tests, through our own client, since Node has none. test/http3/other-client.test.js uses one that is not
// ours. The modules are loaded on first use, so that other tests do not pay for them.
import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { Fields } from '../../dist/core/http/fields.js';
import { whyNoUdp } from '../../dist/core/net/udp/calls.js';
import { whyNoQuic } from '../../dist/core/tls/openssl/quic/support.js';

/** Why this process cannot speak HTTP/3, or null. */
export const noHttp3 = whyNoUdp() ?? whyNoQuic();

/** Makes a QUIC connection, and gives what `adopt(connection, closeSocket)` returns. It must set the sink. */
export async function dialQuic(url, { servername, transport = {} }, adopt) {
  const [{ QuicDial }, { createQuicClientTls }] = await Promise.all([
    import('../../dist/core/tools/bench/quic-dial.js'),
    import('../../dist/core/tls/openssl/quic/client.js'),
  ]);
  const { hostname, port } = new URL(url);
  const host = hostname.replace(/^\[|\]$/g, '');
  const tls = createQuicClientTls({ host: servername ?? host, protocols: ['h3'], verify: false });
  const options = { idleTimeout: 90_000, streamWindow: 1024 * 1024, ...transport };
  return new Promise((resolve, reject) => {
    const dial = new QuicDial({ host, port: Number(port) }, tls, options, {
      onConnected: (connection) => resolve(adopt(connection, () => dial.close())),
      onFailure: (_, message) => reject(new Error(message)),
    });
  }).finally(() => tls.free());
}

/** One connection. A request's error has `unprocessed` if the server has said that it did not run it. */
export async function connectHttp3(url, options = {}) {
  const { Http3Client } = await import('../../dist/core/http3/client/connection.js');
  return dialQuic(url, options, (connection, closeSocket) => {
    const waiting = [];
    const onChange = () => waiting.splice(0).forEach((resolve) => resolve());
    let onClosed;
    const closed = new Promise((resolve) => (onClosed = resolve)).finally(() => (closeSocket(), onChange()));
    const client = new Http3Client(connection, { onChange, onClosed: (_, failure) => onClosed(failure) });

    /** Gives a Duplex that emits 'information' and 'response'. Set its `sentTrailers` before you end it. */
    async function open(path, { method = 'GET', headers: { host, ...headers } = {}, ended = true, protocol } = {}) {
      const pseudo = [':method', method, ':authority', host ?? new URL(url).host];
      if (path !== null) pseudo.push(':scheme', 'https', ':path', path);
      if (protocol !== undefined) pseudo.push(':protocol', protocol);
      for (;;) {
        if (client.retired) throw Object.assign(new Error('the connection is closing'), { unprocessed: true });
        const stream = openDuplex(client, pseudo, toFields(headers), ended);
        if (stream !== null) return stream;
        await new Promise((resolve) => waiting.push(resolve));
      }
    }
    return { client, closed, open, request: (path, given) => request(open, path, given), close: () => client.close() };
  });
}

/** One request on a new connection, like `request` in clients.js. */
export async function requestHttp3(url, path, options = {}) {
  const connection = await connectHttp3(url, options);
  return connection.request(path, options).finally(connection.close);
}

/** A stream as the body is sent with no length. */
async function request(open, path, { body, trailers, headers, ...options } = {}) {
  const length = body?.length === undefined ? {} : { 'content-length': Buffer.byteLength(body) };
  const stream = await open(path, { ...options, headers: { ...length, ...headers }, ended: body === undefined });
  stream.sentTrailers = trailers;
  if (body?.pipe) body.pipe(stream);
  else if (body !== undefined) stream.end(body);
  const chunks = [];
  await once(
    stream.on('data', (chunk) => chunks.push(chunk)),
    'end',
  );
  const bytes = Buffer.concat(chunks);
  const { response, informational, receivedTrailers } = stream;
  return { ...response, body: bytes, text: bytes.toString(), trailers: receivedTrailers, informational };
}

function openDuplex(client, pseudo, fields, ended) {
  let onDrain = () => {};
  const stream = client.request(pseudo, fields, ended, {
    onHead({ status, contentLength }, received) {
      const length = contentLength === -1 ? {} : { 'content-length': String(contentLength) };
      const head = { status, headers: { ...fromFields(received), ...length } };
      if (status < 200) duplex.informational.push(head);
      else duplex.response = head;
      process.nextTick(() => duplex.emit(status < 200 ? 'information' : 'response', head));
    },
    onBody: (buffer, start, end) => duplex.push(Buffer.from(buffer.subarray(start, end))),
    onDrain: () => process.nextTick(onDrain),
    onEnd({ trailers }) {
      duplex.receivedTrailers = fromFields(trailers);
      duplex.push(null);
    },
    onFailure: ({ cause, code, message }) =>
      duplex.destroy(Object.assign(new Error(message), { code, unprocessed: cause === 'going-away' })),
  });
  if (stream === null) return null;
  const duplex = new Duplex({
    autoDestroy: false,
    read: () => stream.resume(),
    write(chunk, _, done) {
      onDrain = () => ((onDrain = () => {}), done());
      stream.write(chunk);
    },
    final(done) {
      stream.end(duplex.sentTrailers ? toFields(duplex.sentTrailers) : null);
      done();
    },
    destroy: (error, done) => (stream.cancel(), done(error)),
  });
  // Whoever reads the stream or waits on it hears of an error too.
  return Object.assign(duplex, { informational: [] }).on('error', () => {});
}

function toFields(headers) {
  const fields = new Fields();
  for (const [name, values] of Object.entries(headers))
    for (const value of [values].flat()) fields.addChecked(name.toLowerCase(), String(value));
  return fields;
}

/** As Node's clients give them. */
function fromFields(fields) {
  const valueOf = (name) => (name === 'set-cookie' ? fields.getAll(name) : fields.joined(name));
  return Object.fromEntries(fields?.names().map((name) => [name, valueOf(name)]) ?? []);
}
