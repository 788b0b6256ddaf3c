// An engine with no socket and no pipeline, so that input can be cut anywhere and the order of events chosen.
import { Http1Connection } from '../../dist/core/http1/connection.js';
import { Http2Connection } from '../../dist/core/http2/connection.js';
import { beginTurn, endTurn, onFault } from '../../dist/core/system/turn.js';

const SETTINGS = {
  serverName: '',
  preserveServerName: false,
  maxRequestBody: 50_000,
  handshakeTimeout: 60_000,
  sendTimeout: 60_000,
  http1: { requestTimeout: 60_000, bodyTimeout: 60_000, upgradeToHttp2: false, goingAway: false },
  http2: {
    idleTimeout: 60_000,
    shutdownTimeout: 0,
    maxStreams: 4,
    maxRequests: 3,
    dosDelay: 0,
    pacing: {},
    inputWindow: 100_000,
    wideStreams: 1,
  },
};
const faults = [];
onFault((error) => faults.push(error));

/**
 * A request is answered once its body has ended, with as many bytes as the number in its target.
 * With "later" in its target, it waits for `answerWaiting`. `requests` says what became of each.
 */
export function scriptedContext(http1 = {}) {
  const [requests, waiting] = [new Map(), []];
  const note = (exchange) =>
    requests.get(exchange) ??
    requests
      .set(exchange, {
        method: exchange.request.method,
        target: exchange.request.target,
        fields: exchange.request.headers.items,
        body: '',
        complete: false,
        starts: 0,
        finishes: 0,
      })
      .get(exchange);
  function send(exchange, status, body) {
    if (exchange.progress.phase !== 'open') return;
    Object.assign(exchange.response, { status, originalStatus: status, contentLength: body.length });
    exchange.progress.phase = 'sending';
    exchange.route = { hints: {} };
    exchange.responder.send(exchange, body);
  }
  const application = {
    start(exchange) {
      const request = note(exchange);
      request.starts++;
      const answer = () =>
        send(exchange, 200, Buffer.alloc(Number(/\d{1,5}/.exec(exchange.request.target)?.[0] ?? 0), 'r'));
      const end = (trailers) => {
        Object.assign(request, { complete: true, trailers: trailers?.items });
        if (exchange.request.target.includes('later')) waiting.push(answer);
        else answer();
      };
      if (exchange.received.body === null) end(null);
      else
        exchange.received.body.read({
          write: (chunk) => Boolean((request.body += chunk.toString('latin1'))),
          end,
          abort() {},
        });
    },
    refuse: (exchange, status, message) =>
      exchange.progress.phase === 'open' ? send(exchange, status, Buffer.from(message)) : exchange.responder.abort(),
    fail: (exchange) => exchange.responder.abort(),
    finish(exchange) {
      exchange.progress.phase = 'closed';
      note(exchange).finishes++;
    },
  };
  const context = {
    scheme: 'http',
    acceptedAt: 0,
    settings: { ...SETTINGS, http1: { ...SETTINGS.http1, ...http1 } },
    application,
    closed() {},
  };
  return {
    context,
    requests: () => [...requests.values()],
    answerWaiting: () => waiting.splice(0).forEach((answer) => answer()),
  };
}

/** Runs `work` as one turn, and throws the first fault that was reported in it. */
export function turn(work) {
  beginTurn();
  try {
    work();
  } finally {
    endTurn();
  }
  if (faults.length > 0) throw faults.splice(0)[0];
}

export function runEngine(protocol, http1 = {}) {
  const { context, requests, answerWaiting } = scriptedContext(http1);
  const output = [];
  const transport = {
    buffered: 0,
    fd: -1,
    ended: false,
    write: (data, length) => void (transport.ended || output.push(Buffer.from(data.subarray(0, length)))),
    awaitDrain() {},
    pause() {},
    resume() {},
  };
  for (const name of ['end', 'close', 'destroy']) transport[name] = () => void (transport.ended = true);

  turn(() => (transport.sink = new (protocol === 'HTTP/2' ? Http2Connection : Http1Connection)(transport, context)));
  return {
    transport,
    turn,
    requests,
    output: () => Buffer.concat(output),
    answerWaiting,
    receive: (buffer, start = 0, end = buffer.length) => turn(() => transport.sink.onData(buffer, start, end)),
    close: () => turn(() => transport.sink.onClose(null)),
  };
}
