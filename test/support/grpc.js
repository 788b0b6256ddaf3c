// A gRPC service and its client, both from grpc-js. The messages are plain text, so no Protocol Buffers are needed.
import { EventEmitter } from 'node:events';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';

export { grpc };

const [serialize, deserialize] = [(text) => Buffer.from(text), (bytes) => bytes.toString()];
const method = (name, requestStream, responseStream) => ({
  path: `/test.Echo/${name}`,
  requestStream,
  responseStream,
  requestSerialize: serialize,
  requestDeserialize: deserialize,
  responseSerialize: serialize,
  responseDeserialize: deserialize,
});
const SERVICE = {
  unary: method('Unary', false, false),
  list: method('List', false, true),
  count: method('Count', true, false),
  chat: method('Chat', true, true),
};
const EchoClient = grpc.makeGenericClientConstructor(SERVICE, 'Echo');

export function metadata(values) {
  const result = new grpc.Metadata();
  for (const [name, value] of Object.entries(values)) result.set(name, value);
  return result;
}

/**
 * `unary` echoes, `list` counts up to a number, `count` gives the bytes that it was sent, and `chat` echoes each message.
 * The message "fail" ends a call with NOT_FOUND, and "hold" leaves a unary call unanswered. `ran` has the message of
 * each unary call, and `events` emits `call` and `cancelled`. With `tls`, it has that certificate and key.
 */
export async function startGrpcBackend(t, { name = '', tls, options } = {}) {
  const [server, events, ran] = [new grpc.Server(options), new EventEmitter(), []];
  const failure = { code: grpc.status.NOT_FOUND, details: 'no such thing: é', metadata: metadata({ hint: 'none' }) };
  const watched = (handler) => (call, done) => {
    call.on('cancelled', () => events.emit('cancelled'));
    events.emit('call', call);
    handler(call, done);
  };
  server.addService(SERVICE, {
    unary: watched((call, done) => {
      ran.push(call.request);
      if (call.request === 'fail') done(failure);
      else if (call.request !== 'hold') done(null, name + call.request, call.metadata);
    }),
    list: watched((call) => {
      for (let number = 1; number <= Number(call.request); number++) call.write(String(number));
      call.end();
    }),
    count: watched((call, done) => {
      let bytes = 0;
      call.on('data', (text) => (bytes += text.length)).on('end', () => done(null, String(bytes)));
    }),
    chat: watched((call) => {
      call.on('data', (text) => (text === 'fail' ? call.emit('error', failure) : call.write(text)));
      call.on('end', () => call.end());
    }),
  });
  const credentials = tls
    ? grpc.ServerCredentials.createSsl(null, [{ cert_chain: Buffer.from(tls.cert), private_key: Buffer.from(tls.key) }])
    : grpc.ServerCredentials.createInsecure();
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', credentials);
  t?.teardown(() => server.forceShutdown());
  return { server, events, ran, port, url: `${tls ? 'https' : 'h2c'}://127.0.0.1:${port}` };
}

/** A client with a connection of its own. `ask` makes a unary call, and gives its answer or its error's status. */
export function grpcClient(t, port) {
  const client = new EchoClient(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
  });
  t?.teardown(() => client.close());
  client.ask = (text, ...more) =>
    new Promise((resolve) =>
      client.unary(text, ...more, (error, answer) => resolve(error === null ? answer : grpc.status[error.code])),
    );
  return client;
}

/** Gives the name of the status that a streaming call ends with. */
export function statusOf(call) {
  call.on('error', () => {}).on('data', () => {});
  return new Promise((resolve) => call.on('status', ({ code }) => resolve(grpc.status[code])));
}

/** One message as it goes on the wire. */
export function framed(text) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(text.length, 1);
  return Buffer.concat([prefix, Buffer.from(text)]);
}
