// Carries one exchange to another server, and its answer back.
import { Call, type CallListener } from '../client/call.js';
import { type ClientError, gatewayStatus } from '../client/client-error.js';
import type { ConnectionPool } from '../client/pool.js';
import { RequestBody } from '../client/request-body.js';
import type { Response } from '../client/response.js';
import type { Tunnel } from '../client/tunnel.js';
import type { BodyStream } from '../http/body-stream.js';
import { discardBody } from '../http/body.js';
import type { Exchange } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import { followRedirect, mustFollow } from '../pipeline/delegation.js';
import { logError } from '../pipeline/log-error.js';
import { abort, inform, respond, respondError, switchProtocols } from '../pipeline/respond.js';
import { findLogins, openLogins } from './client-logins.js';
import { GrpcCall, isGrpcCall } from './grpc.js';
import { answerAsLastHop } from './last-hop.js';
import type { ForwardOptions } from './options.js';
import { allowedUpgrade, editRequestTrailers, formatHead, listHead, proxyLine } from './request-head.js';
import { addWebSocketKey, takeWebSocketAccept } from './websocket-key.js';

export abstract class Relay implements CallListener {
  protected readonly call: Call;
  /** The URL of a redirect that the server follows in place of sending the response. */
  private redirectTo: string | null = null;
  /** Set once a call of gRPC has been sent to a server that may speak HTTP/2. */
  private grpc: GrpcCall | null = null;

  constructor(
    protected readonly exchange: Exchange,
    private readonly options: ForwardOptions,
  ) {
    const { request, progress, connection } = exchange;
    const { body } = request;
    const upload = body === null ? null : new RequestBody(body, request.bodyLength, exchange.route.settings.spool);
    const call = (progress.upstream = this.call = new Call(this, request.method, upload));
    call.upgrade = allowedUpgrade(exchange, options);
    if (call.upgrade !== '' && exchange.received.method === 'CONNECT') addWebSocketKey(request.headers);
    call.logins = findLogins(exchange);
    if (upload !== null) upload.editTrailers = (trailers): void => editRequestTrailers(trailers, exchange, options);
    if (options.proxyProtocol) call.preamble = proxyLine(connection.remote(), connection.local());
    exchange.onClose(() => {
      // The client has sent its whole body and has its answer, but the backend has yet to take the end of that body.
      if (call.outlastsResponse && progress.bodyReadAt !== 0 && !progress.aborted) {
        call.onFinish = (): void => upload?.release();
        return;
      }
      call.cancel();
      upload?.release();
    });
  }

  /** `authority` is the server's own. */
  send(pool: ConnectionPool, authority: string, target: string): void {
    const { exchange, call } = this;
    if (exchange.progress.phase !== 'open' || answerAsLastHop(exchange)) return;
    if (exchange.request.method === 'CONNECT') return respondError(exchange, 501, 'CONNECT is not supported');
    if (call.body?.spent === true) {
      logError(exchange, 'proxy', `${pool.origin.name}: the request body has been passed on already, and was not kept`);
      return respondError(exchange, 502);
    }
    call.isGrpc = pool.http2 !== null && isGrpcCall(exchange);
    if (call.isGrpc) this.grpc ??= new GrpcCall(exchange);
    const head = (pool.http2 === null ? formatHead : listHead)(exchange, target, authority, call, this.options);
    if (call.credentials !== 'none') call.logins = openLogins(exchange);
    call.send(pool, head);
    this.grpc?.onCarrier(call.isStream);
  }

  onFallBack(): void {
    this.grpc?.onCarrier(false);
  }

  onInformation(status: number, fields: Fields): void {
    inform(this.exchange, status, fields);
  }

  onResponse(response: Response, body: Buffer | BodyStream | null): void {
    const {
      exchange,
      call: { body: upload },
    } = this;
    if (exchange.progress.phase !== 'open') return discardBody(body);
    this.grpc?.onResponse(response);
    if (response.fields.has('location')) this.readLocation(response);
    if (this.redirectTo === null) this.adoptHead(response);
    else exchange.response.status = response.status;
    exchange.response.contentLength = response.contentLength;
    if (response.status === 426) this.offerUpgrade(response);
    if (this.options.forwardClose && !response.keepAlive) exchange.response.closesConnection = true;
    if (upload !== null && upload.arriving && this.passesBodyOn(response)) return this.respondAndHandOver(upload, body);
    if (upload !== null) this.settleUpload(upload);
    // A response of gRPC that is only a head must stay one frame, so no filter is given a body to add trailers to.
    this.deliver(this.grpc !== null && body instanceof Buffer && body.length === 0 ? null : body);
  }

  onUpgrade(response: Response, tunnel: Tunnel): void {
    const { exchange } = this;
    exchange.onClose(() => tunnel.close());
    if (exchange.progress.phase !== 'open') return;
    if (exchange.received.method === 'CONNECT' && !takeWebSocketAccept(exchange.request.headers, response.fields)) {
      logError(exchange, 'proxy', "the backend's Sec-WebSocket-Accept does not answer the key that it was sent");
      return respondError(exchange, 502);
    }
    this.adoptHead(response);
    exchange.response.headers.addChecked('upgrade', response.upgrade, 'Upgrade');
    const fromClient = switchProtocols(exchange, tunnel.incoming);
    if (fromClient === null) return respondError(exchange, 502);
    tunnel.start(fromClient, this.options.tunnelTimeout, (error) => {
      logError(exchange, 'proxy', error.message);
      abort(exchange);
    });
  }

  onFailure(error: ClientError): void {
    // If the exchange is no longer open, the engine has refused the request's body, and the backend is not at fault.
    if (this.exchange.progress.phase !== 'open') return;
    logError(this.exchange, 'proxy', error.message);
    this.call.body?.release();
    if (this.grpc !== null) this.grpc.failure = error;
    respondError(
      this.exchange,
      error.code === 'request-body' && this.call.body?.storeFailed === true ? 500 : gatewayStatus(error),
    );
  }

  onBodyFailure(error: ClientError): Fields | null {
    const trailers = this.grpc?.trailersFor(error) ?? null;
    if (trailers !== null) logError(this.exchange, 'proxy', error.message);
    return trailers;
  }

  onUploadCut(error: ClientError): void {
    logError(this.exchange, 'proxy', error.message);
  }

  /** A 426 must name the protocols that the client should ask for (RFC 9110 section 15.5.22). */
  private offerUpgrade({ upgrade }: Response): void {
    if (upgrade !== '') this.exchange.response.headers.addChecked('upgrade', upgrade, 'Upgrade');
  }

  /** The URL to serve when the server follows this Location itself. */
  protected abstract locate(location: string): string;

  /** This Location as the client is to see it. */
  protected publish(location: string): string {
    return location;
  }

  private readLocation({ status, fields }: Response): void {
    const location = fields.get('location') as string;
    if (mustFollow(this.exchange, status, location) && !fields.has('x-reproxy-url'))
      this.redirectTo = this.locate(location);
    fields.edit('location', (value) => this.publish(value));
  }

  private passesBodyOn({ status, fields }: Response): boolean {
    return (status === 307 || status === 308) && (this.redirectTo !== null || fields.has('x-reproxy-url'));
  }

  private deliver(body: Buffer | BodyStream | null): void {
    const { exchange, redirectTo } = this;
    if (redirectTo === null) return respond(exchange, body);
    discardBody(body);
    followRedirect(exchange, exchange.response.status, redirectTo);
  }

  private adoptHead({ status, reason, fields }: Response): void {
    const { exchange } = this;
    exchange.response.status = status;
    exchange.response.reason = reason;
    if (this.options.hidesServer) fields.delete('server');
    fields.prepend(exchange.response.headers);
    exchange.response.headers = fields;
  }

  /** An exchange that is still open afterwards has been passed on, and its new handler may want the body. */
  private respondAndHandOver(upload: RequestBody, body: Buffer | BodyStream | null): void {
    const { exchange } = this;
    const handed = (exchange.request.body = upload.handOver());
    this.deliver(body);
    if (exchange.progress.phase !== 'open' && !handed.claimed) this.settleUpload(upload);
  }

  /** A whole body stays at hand for an internal redirect. Any other is needed only while the backend still reads it. */
  private settleUpload(upload: RequestBody): void {
    const { exchange, call } = this;
    const { stored } = upload;
    if (stored !== null) {
      exchange.request.body = stored;
      exchange.request.bodyLength = stored.length;
    } else if (call.endedAt !== 0) {
      upload.release();
    } else {
      upload.stopKeeping();
      call.onFinish = (): void => upload.release();
    }
  }
}
