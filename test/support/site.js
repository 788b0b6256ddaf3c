// A server inside the test's process, and one behaviour run over every protocol.
import test from 'ava';
import { createServer } from '../../dist/core/index.js';
import { makeCertificate } from './certificates.js';
import { request } from './clients.js';
import { noHttp3, requestHttp3 } from './http3.js';

/** The protocols that every site speaks. */
export const PROTOCOLS = ['HTTP/1', 'HTTP/1 with TLS', 'HTTP/2'];

/** `test`, or a skip where this process cannot speak HTTP/3. */
export const testHttp3 = noHttp3 === null ? test : Object.assign(skipHttp3, { serial: skipHttp3 });

/** The tests that `testEachProtocol` is running over HTTP/3. */
const overHttp3 = new WeakSet();
let certificate;

/**
 * Serves `config` on a plain and a TLS port. `paths` is short for one host with those paths.
 * With a test as `t` it closes when the test ends; with null, call `close`.
 * With `http3`, or for a test that runs over HTTP/3, the TLS port also speaks that where it can.
 */
export async function startSite(t, { paths, http3 = overHttp3.has(t), ...config }) {
  const { ssl } = await (certificate ??= makeCertificate());
  const errors = [];
  const server = createServer(
    {
      listen: [
        { host: '127.0.0.1', port: 0 },
        { host: '127.0.0.1', port: 0, ssl },
      ],
      ...(http3 && noHttp3 === null && { http3 }),
      ...(paths && { hosts: { default: { paths } } }),
      ...config,
    },
    { onLog: (line) => errors.push(line) },
  );
  const [plain, secure] = await server.listen();
  t?.teardown(() => server.close());
  const client = (protocol) => (path, options) =>
    protocol === 'HTTP/3'
      ? requestHttp3(secure.url, path, options)
      : request(protocol === 'HTTP/1' ? plain.url : secure.url, path, { h2: protocol === 'HTTP/2', ...options });
  return {
    url: plain.url,
    port: plain.port,
    tlsUrl: secure?.url,
    tlsPort: secure?.port,
    errors,
    client,
    get: client('HTTP/1'),
    close: () => server.close(),
  };
}

/** Declares one test for each protocol. `run` gets `(t, protocol)`; `site.client(protocol)` makes the requests. */
export function testEachProtocol(title, run) {
  for (const protocol of PROTOCOLS) test(`${title}, over ${protocol}`, (t) => run(t, protocol));
  testHttp3(`${title}, over HTTP/3`, (t) => (overHttp3.add(t), run(t, 'HTTP/3')));
}

/** The version that the server gives a request of this protocol. */
export const versionOf = (protocol) => (protocol.startsWith('HTTP/1') ? 'HTTP/1.1' : protocol);

function skipHttp3(title) {
  test.skip(`${title} (needs HTTP/3)`, () => {});
}
