// What a call of gRPC needs beyond HTTP/2. Its clients read the outcome from `grpc-status`, so the server's own errors are
// given in that form.
import { type ClientError, StreamReset } from '../client/client-error.js';
import type { Response } from '../client/response.js';
import { type Body, discardBody } from '../http/body.js';
import type { Interceptor } from '../http/exchange-parts.js';
import type { Exchange } from '../http/exchange.js';
import { Fields } from '../http/fields.js';
import { isGrpcType } from '../http/grpc-type.js';
import { errorMessageFor } from '../http/status.js';
import { respond } from '../pipeline/respond.js';

type Outcome = readonly [status: number, message: string];

const [CANCELLED, DEADLINE_EXCEEDED, PERMISSION_DENIED, RESOURCE_EXHAUSTED, INTERNAL, UNAVAILABLE] = [
  1, 4, 7, 8, 13, 14,
];
/** What a client makes of a reset that it gets from the backend itself. Any other code means INTERNAL. */
const BY_RESET: Record<string, number | undefined> = {
  CANCEL: CANCELLED,
  ENHANCE_YOUR_CALM: RESOURCE_EXHAUSTED,
  INADEQUATE_SECURITY: PERMISSION_DENIED,
  REFUSED_STREAM: UNAVAILABLE,
  NO_ERROR: UNAVAILABLE,
};
/** The server's own errors. Any other means UNAVAILABLE. */
const BY_STATUS: Record<number, number | undefined> = {
  400: INTERNAL,
  408: DEADLINE_EXCEEDED,
  413: RESOURCE_EXHAUSTED,
  431: RESOURCE_EXHAUSTED,
  504: DEADLINE_EXCEEDED,
};

export function isGrpcCall({ request }: Exchange): boolean {
  return request.method === 'POST' && isGrpcType(request.headers.get('content-type'));
}

/** Until the backend has answered, it intercepts the response, which can then only be an error of ours. */
export class GrpcCall implements Interceptor {
  /** Why the backend gave no response. */
  failure: ClientError | null = null;
  private readonly outer: Interceptor | null;
  private speaksGrpc = false;

  constructor(private readonly exchange: Exchange) {
    this.outer = exchange.response.interceptor;
    exchange.response.interceptor = this;
  }

  /** A client may have nothing to say for a long time. A stream to the backend times the silence of both sides. */
  onCarrier(isStream: boolean): void {
    this.exchange.progress.bodyMayRest = isStream;
  }

  /** The backend has answered. */
  onResponse(response: Response): void {
    const { exchange } = this;
    exchange.response.interceptor = this.outer;
    this.speaksGrpc = response.status === 200 && isGrpcType(response.fields.get('content-type'));
    // Anyone can call a request gRPC, so the limit on its size stays until the backend has agreed.
    exchange.progress.bodyIsEndless = this.speaksGrpc;
    exchange.progress.bodyMayRest &&= this.speaksGrpc;
    // The status is in the trailers, which cannot follow a body of stated length over HTTP/1.
    if (this.speaksGrpc) response.contentLength = -1;
  }

  /** The trailers that end a response which has broken off, or null if it is not one of gRPC. */
  trailersFor(error: ClientError): Fields | null {
    if (!this.speaksGrpc) return null;
    this.exchange.progress.hidesError = !(error instanceof StreamReset);
    return describe(outcomeOf(error.code === 'timeout' ? 504 : 502, error), new Fields());
  }

  /** Answers with a head alone, which gRPC calls trailers-only. */
  intercept(body: Body | null): void {
    const { exchange } = this;
    const { response, progress } = exchange;
    const fields = new Fields();
    discardBody(body);
    fields.addChecked('content-type', 'application/grpc');
    progress.hidesError = response.status >= 500;
    progress.bodyMayRest = false;
    response.headers = describe(outcomeOf(response.status, this.failure), fields);
    response.originalStatus ||= response.status;
    response.status = 200;
    response.interceptor = this.outer;
    respond(exchange, null);
  }

  withdraw(): void {
    this.exchange.progress.bodyMayRest = false;
    this.outer?.withdraw();
  }
}

/** The message does not name the backend or the cause, which are in the error log. */
function outcomeOf(status: number, error: ClientError | null): Outcome {
  if (error instanceof StreamReset)
    return [BY_RESET[error.codeName] ?? INTERNAL, `Stream reset with ${error.codeName}`];
  return [BY_STATUS[status] ?? UNAVAILABLE, errorMessageFor(status)];
}

function describe([status, message]: Outcome, fields: Fields): Fields {
  fields.addChecked('grpc-status', String(status));
  fields.addChecked('grpc-message', message);
  return fields;
}
