// The handler of `proxy.reverse.url`.
import { type ClientError, isConnectFailure } from '../../client/client-error.js';
import type { Destination } from '../../client/origin.js';
import type { Response } from '../../client/response.js';
import type { Http2Settings } from '../../client/settings.js';
import type { Tunnel } from '../../client/tunnel.js';
import type { Runtime } from '../../feature-api/runtime.js';
import type { ForwardOptions } from '../../forwarding/options.js';
import { joinTarget, locationToFollow, mountOf, restOfPath, rewriteLocation } from '../../forwarding/paths.js';
import { Relay } from '../../forwarding/relay.js';
import { clientFor } from '../../forwarding/shared-clients.js';
import type { BodyStream } from '../../http/body-stream.js';
import type { Exchange } from '../../http/exchange.js';
import { hasFormats } from '../../http/header-commands.js';
import type { Handler } from '../../http/route.js';
import { logError } from '../../pipeline/log-error.js';
import { respondError } from '../../pipeline/respond.js';
import type { Backend } from './backend.js';
import { Balancer, type Member, type Strategy } from './balancer.js';
import type { HealthCheckOptions } from './health-check.js';
import { backendFor } from './registry.js';

export interface ReverseProxyOptions {
  backends: (Destination & { weight: number; http2: Http2Settings | null })[];
  balancer: Strategy;
  healthCheck: HealthCheckOptions | null;
  mergesSlashes: boolean;
  forward: ForwardOptions;
}

export default async function reverseProxy(
  { backends, balancer: strategy, healthCheck, mergesSlashes, forward: planned }: ReverseProxyOptions,
  runtime: Runtime,
): Promise<Handler> {
  const forward = hasFormats(planned.commands)
    ? { ...planned, commands: (await import('../log/template.js')).compileCommands(planned.commands) }
    : planned;
  const members: Member[] = [];
  for (const { http2, ...each } of backends) {
    const client = clientFor(http2 === null ? forward.client : { ...forward.client, http2 }, runtime);
    await client.loadHttp2();
    const backend = backendFor(each.origin, client, forward.proxyProtocol, healthCheck, runtime);
    members.push({ ...each, mount: mountOf(each.target), backend });
  }
  const balancer = new Balancer(members, strategy);
  return (exchange) => {
    const rest = restOfPath(exchange, mergesSlashes);
    if (rest === null) respondError(exchange, 400, 'ambiguous path');
    else new BalancedRelay(exchange, forward, balancer, rest).start();
    return true;
  };
}

class BalancedRelay extends Relay {
  private member: Member;
  private tried: Backend[] | null = null;

  constructor(
    exchange: Exchange,
    options: ForwardOptions,
    private readonly balancer: Balancer,
    private readonly rest: string,
  ) {
    super(exchange, options);
    const { logins } = this.call;
    // A client stays with the backend where it has logged in.
    this.member =
      (logins === null ? undefined : balancer.find(logins.pools)) ?? (balancer.choose(exchange, null) as Member);
  }

  start(): void {
    const { backend, origin, mount } = this.member;
    backend.onChosen();
    this.send(backend.pool, origin.authority, joinTarget(mount, this.rest, this.exchange.request.query));
  }

  override onResponse(response: Response, body: Buffer | BodyStream | null): void {
    this.member.backend.onSuccess();
    super.onResponse(response, body);
  }

  protected override locate(location: string): string {
    const { exchange, member } = this;
    return locationToFollow(location, member, joinTarget(member.mount, this.rest, exchange.request.query), exchange);
  }

  protected override publish(location: string): string {
    return rewriteLocation(location, this.member, this.exchange);
  }

  override onUpgrade(response: Response, tunnel: Tunnel): void {
    this.member.backend.onSuccess();
    super.onUpgrade(response, tunnel);
  }

  override onFailure(error: ClientError): void {
    const { backend } = this.member;
    const { upgrade, isGrpc, sentAt } = this.call;
    // Neither an upgrade that the backend cannot speak nor a client's own silence should cost the backend a rest.
    if (upgrade !== '' && backend.pool.http2 !== null && (error.code === 'malformed' || error.code === 'closed'))
      error.message += `; an upgrade to ${upgrade} goes by HTTP/1.1, which this backend may not speak`;
    else if (!(isGrpc && sentAt === 0 && error.code === 'timeout')) backend.onFailure(error);
    (this.tried ??= []).push(backend);
    const wasTurnedAway = error.code === 'going-away' && this.call.isStream && (this.call.body?.lost ?? '') === '';
    const next = isConnectFailure(error) || wasTurnedAway ? this.balancer.choose(this.exchange, this.tried) : null;
    if (isConnectFailure(error)) this.call.logins?.pools.delete(backend.pool);
    if (next === null) return super.onFailure(error);
    logError(this.exchange, 'proxy', `${error.message}; trying another backend`);
    this.member = next;
    this.start();
  }
}
