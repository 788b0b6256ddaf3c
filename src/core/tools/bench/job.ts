// What a load process is asked to do, and what it answers, as plain data. Times are in milliseconds.

export interface Job {
  /** As octets, like the headers. */
  url: string;
  method: string;
  headers: [name: string, value: string][];
  /** Base64. */
  body: string | null;
  http2: boolean;
  http3: boolean;
  connections: number;
  /** For each connection. */
  streams: number;
  insecure: boolean;
  /** For one whole request. */
  timeout: number;
}

/** One stretch of load. */
export interface Round {
  /** Load that comes first, and is not counted. */
  warmup: number;
  /** The least time that it takes. */
  duration: number;
  /** Null for as many as fit in that time. */
  requests: number | null;
  /** The requests are made however long they take, unless the server stops answering. */
  exact: boolean;
  /** Requests a second, or null for as many as are answered. */
  rate: number | null;
  /** How long after the start the first request is due, so that processes interleave. */
  offset: number;
}

export interface Counts {
  statuses: Record<string, number>;
  /** By cause. */
  errors: Record<string, number>;
  /** The first message of each cause. */
  messages: Record<string, string>;
  retries: number;
  bytes: number;
}

export interface RoundResult extends Counts {
  elapsed: number;
  /** An encoded histogram of microseconds. */
  latency: string;
}

export interface Progress {
  warming: boolean;
  answered: number;
  failed: number;
}

export interface LoadCalls {
  run(job: Job, round: Round): Promise<RoundResult>;
  /** Reports how far the running round has come. */
  progress(): Progress;
  /** Ends the running round with what it has. */
  interrupt(): void;
}

/** One request at a time goes through a slot. */
export interface Slot {
  /** Exactly one of the owner's `onAnswer` and `onFailure` follows, and never from inside this call. */
  send(): void;
  /** Gives up the request. The owner hears nothing of it. */
  cancel(): void;
}

export interface SlotOwner {
  onAnswer(status: number, bytes: number): void;
  onFailure(cause: string, message: string): void;
  onRetry(count: number): void;
}

export interface Link {
  createSlot(owner: SlotOwner): Slot;
  close(): void;
}
