// The handler of `proxy.connect`. The name is looked up once, and the addresses that were judged are the ones that are
// dialled, so a name that changes meanwhile gains nothing.
import dns from 'node:dns';
import { isIP } from 'node:net';
import { Tunnel } from '../../client/tunnel.js';
import type { Exchange } from '../../http/exchange.js';
import { Fields } from '../../http/fields.js';
import type { Handler } from '../../http/route.js';
import { type Authority, parseAuthority } from '../../http/url.js';
import type { Transport } from '../../net/transport.js';
import { logError } from '../../pipeline/log-error.js';
import { abort, respondError, switchProtocols } from '../../pipeline/respond.js';
import { codeOf } from '../../system/errors.js';
import { Timer, type TimerOwner } from '../../system/timer.js';
import { ConnectionRace, type RaceListener } from './race.js';
import { type Rule, createFilter } from './rules.js';

/** Times are in milliseconds. */
export interface ConnectOptions {
  rules: Rule[];
  connectTimeout: number;
  idleTimeout: number;
  headStart: number;
  /** Our name in Proxy-Status (RFC 9209), or null to send none. */
  identity: string | null;
}

/** The statuses that RFC 9209 section 2.3 recommends, but for the prohibition, where H2O answers 403. */
const FAILURES = {
  destination_ip_prohibited: 403,
  dns_error: 502,
  connection_refused: 502,
  destination_ip_unroutable: 502,
  connection_limit_reached: 503,
  dns_timeout: 504,
  connection_timeout: 504,
};
/** Look-ups share Node's few threads with other work, and cannot be cancelled. This is the most for one worker. */
const MAX_LOOKUPS = 64;

let lookups = 0;

export default function openTunnel(options: ConnectOptions): Handler {
  const filter = createFilter(options.rules);
  return (exchange) => {
    if (exchange.request.method !== 'CONNECT') return false;
    new TunnelRequest(exchange, options, filter).start();
    return true;
  };
}

class TunnelRequest implements RaceListener, TimerOwner {
  private readonly timer = new Timer(this);
  private readonly target: Authority;
  private race: ConnectionRace | null = null;

  constructor(
    private readonly exchange: Exchange,
    private readonly options: ConnectOptions,
    private readonly filter: ReturnType<typeof createFilter>,
  ) {
    this.target = parseAuthority(exchange.received.authority) as Authority;
  }

  start(): void {
    const host = this.target.host.replace(/^\[|\]$/g, '');
    this.timer.set(this.options.connectTimeout);
    this.exchange.onClose(() => this.stop());
    if (isIP(host) !== 0) return this.dial([host]);
    if (lookups >= MAX_LOOKUPS) return this.fail('connection_limit_reached');
    lookups++;
    dns.lookup(host, { all: true }, (error, found) => {
      lookups--;
      if (this.exchange.progress.phase !== 'open' || this.timer.due === 0) return;
      if (error === null) this.dial(found.map(({ address }) => address));
      else this.fail('dns_error');
    });
  }

  onTimeout(): void {
    this.fail(this.race === null ? 'dns_timeout' : 'connection_timeout');
  }

  onConnected(transport: Transport, address: string): void {
    const { exchange } = this;
    this.stop();
    const tunnel = new Tunnel({ active: 0, origin: { name: exchange.received.authority } }, transport, Buffer.alloc(0));
    exchange.onClose(() => tunnel.close());
    this.addStatus(exchange.response.headers, '', address);
    const fromClient = switchProtocols(exchange, tunnel.incoming);
    if (fromClient === null) return respondError(exchange, 400, 'a tunnel needs a stream that stays open');
    tunnel.start(fromClient, this.options.idleTimeout, (error) => {
      logError(exchange, 'connect', error.message);
      abort(exchange);
    });
  }

  onUnreachable(error: unknown, address: string): void {
    this.fail(codeOf(error) === 'ECONNREFUSED' ? 'connection_refused' : 'destination_ip_unroutable', address);
  }

  private dial(addresses: string[]): void {
    const port = this.target.port as number;
    const allowed = this.filter(addresses, port);
    if (allowed.length === 0) return this.fail('destination_ip_prohibited');
    this.race = new ConnectionRace(allowed, port, this.options.headStart, this);
    this.race.startNext();
  }

  private fail(failure: keyof typeof FAILURES, address: string = ''): void {
    const { exchange } = this;
    const [headers, message] = [new Fields(), failure.replaceAll('_', ' ')];
    this.stop();
    this.addStatus(headers, failure, address);
    logError(exchange, 'connect', `${exchange.received.authority}: ${message}`);
    respondError(exchange, FAILURES[failure], message, headers);
  }

  private addStatus(headers: Fields, failure: string, address: string): void {
    const { identity } = this.options;
    if (identity === null) return;
    headers.add('proxy-status', identity + (failure && `; error=${failure}`) + (address && `; next-hop="${address}"`));
  }

  private stop(): void {
    this.timer.dispose();
    this.race?.cancel();
  }
}
