// The health check of a deploy: a request that a worker makes to itself before it accepts any connection. It skips TLS
// and the PROXY protocol, so it works for every listener.
import type { Scheme } from '../http/connection-info.js';
import type { Application, EngineContext } from '../http/engine.js';
import { Http1Connection } from '../http1/connection.js';
import { IDLE_SINK, type Transport } from '../net/transport.js';
import type { Endpoint } from '../system/endpoint.js';
import { beginTurn, endTurn } from '../system/turn.js';
import type { ListenerContext } from './connection.js';

/** `origin` is null for the first host of each listener. `path` is percent-encoded, and may have a query. */
export interface HealthTarget {
  origin: { scheme: Scheme; authority: string } | null;
  path: string;
}

export interface HealthAnswer {
  url: string;
  /** 0 if the response was cut off. */
  status: number;
}

const LOOPBACK: Endpoint = { address: '127.0.0.1', port: 0 };

/** Resolves once the whole response has been made. */
export function askHealth(
  { application, settings }: Pick<ListenerContext, 'application' | 'settings'>,
  scheme: Scheme,
  authority: string,
  path: string,
): Promise<HealthAnswer> {
  return new Promise((resolve) => {
    const answer = (status: number): void => resolve({ url: `${scheme}://${authority}${path}`, status });
    const watched: Application = {
      start: (exchange) => application.start(exchange),
      refuse: (exchange, status, message) => application.refuse(exchange, status, message),
      fail: (exchange, error) => application.fail(exchange, error),
      finish(exchange): void {
        application.finish(exchange);
        answer(exchange.progress.aborted ? 0 : exchange.response.status);
      },
    };
    const transport = discardingTransport();
    const context: EngineContext = {
      id: 0,
      acceptedAt: Date.now(),
      scheme,
      tlsSite: null,
      settings,
      application: watched,
      remote: transport.remote,
      local: transport.local,
      tls: transport.tls,
      switchToHttp2(): void {},
      closed: () => answer(0),
    };
    const head = Buffer.from(
      `GET ${path} HTTP/1.1\r\nHost: ${authority}\r\nUser-Agent: h2o-hot-deploy\r\nConnection: close\r\n\r\n`,
    );
    transport.sink = new Http1Connection(transport, context);
    beginTurn();
    transport.sink.onData(head, 0, head.length);
    endTurn();
  });
}

/**
 * Says what is wrong with one worker's answers, or null. A listener that only redirects, or lacks the path, neither
 * passes nor fails.
 */
export function judgeHealth(answers: HealthAnswer[]): string | null {
  const broken = answers.filter(({ status }) => status === 0 || status >= 500);
  if (broken.length === 0 && answers.some(({ status }) => status >= 200 && status < 300)) return null;
  if (answers.length === 0) return 'no listener serves that scheme and host';
  const said = (broken.length > 0 ? broken : answers).map(
    ({ url, status }) => `${url} ${status === 0 ? 'was cut off' : `answered ${status}`}`,
  );
  return [...new Set(said)].join(', ');
}

function discardingTransport(): Transport {
  let open = true;
  const close = (): void => {
    if (open) setImmediate(() => transport.sink.onClose(null));
    open = false;
  };
  const transport: Transport = {
    sink: IDLE_SINK,
    buffered: 0,
    fd: -1,
    write(): void {},
    pause(): void {},
    resume(): void {},
    awaitDrain: () => void setImmediate(() => open && transport.sink.onDrain()),
    end: close,
    close,
    destroy: close,
    remote: () => LOOPBACK,
    local: () => LOOPBACK,
    tls: () => null,
  };
  return transport;
}
