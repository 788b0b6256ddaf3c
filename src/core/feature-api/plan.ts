// A checked configuration as plain data. The master makes it once and sends it to each worker as JSON.
import type { Location } from '../config/tree.js';
import type { EngineSettings } from '../http/engine.js';
import type { MimeEdit } from '../http/mime.js';
import type { HintSettings, HostName, PipelineSettings } from '../http/route.js';
import type { Choice, Condition } from '../pipeline/conditions.js';
import type { Http3Settings } from '../http3/context.js';
import type { UdpOptions } from '../net/udp/options.js';
import type { QuicOptions } from '../quic/options.js';
import type { Account } from '../system/accounts.js';
import type { TlsSite } from '../tls/options.js';

/** A gate is a handler that runs ahead of the others, whichever level it was written at. */
export type Role = 'gate' | 'handler' | 'filter' | 'logger';

/** A module whose default export makes something from these options. */
export interface Part {
  module: string;
  options: unknown;
}

/** What `check-config` needs to know of a step, for its warnings and for `--explain`. */
export interface Marks {
  /** A few words on what it does, or how: "from /srv/www", "compiled", "Ruby VM". */
  note?: string;
  /** Something that is worth knowing and is no fault. Only `check-config` shows it, and `--strict` ignores it. */
  remark?: Location & { code: string; message: string };
  /** It never passes a request on, so no handler after it can be reached. */
  answersAll?: boolean;
  /** It answers some requests with content of its own. */
  answers?: boolean;
  /** The files that it runs in place of sending, and the indexes in `Plan.steps` of the route that does so. */
  scripts?: { files: string; steps: number[] }[];
  /** It refuses some clients, so a handler before it is unguarded. */
  checksAccess?: boolean;
  /** It has an `acl` block, which must see every request, whatever its rules do. */
  hasAcl?: boolean;
  /** The absolute path of a directory or file that it serves. */
  serves?: string;
  hidesDotfiles?: boolean;
  /** It takes the CONNECT requests that ask for a tunnel. */
  opensTunnels?: boolean;
  /** A file that is created for it at start. What is not an absolute path, such as a pipe, is not checked. */
  writes?: string;
  /** The absolute paths of the password files that it reads. */
  passwordFiles?: string[];
}

export interface Step extends Part {
  role: Role;
  /** The directive that it comes from, and where that stands. */
  name: string;
  at: Location;
  order: number;
  marks?: Marks;
}

export interface RoutePlan {
  /** As octets. */
  prefix: string;
  at: Location;
  /** Indexes in `Plan.steps`, in running order within each role. */
  steps: number[];
  mime: MimeEdit[];
  hints: HintSettings;
  emitErrors: boolean;
  /** The conditions of `when`, and the route for each set of them that a request can meet. */
  when?: { conditions: PlannedCondition[]; tree: Choice<RoutePlan> };
}

export interface PlannedCondition extends Condition {
  at: Location;
  /** The names of its directives. */
  applies: string[];
}

export interface HostPlan extends HostName {
  at: Location;
  strict: boolean;
  paths: RoutePlan[];
  fallback: RoutePlan;
}

/** `host` may be a name; null is every address. */
export type ListenAddress =
  | { type: 'tcp'; host: string | null; port: number }
  | { type: 'unix'; path: string; uid: number | null; gid: number | null; mode: number | null };

export interface ListenerPlan {
  address: ListenAddress;
  at: Location;
  /** Indexes in `Plan.hosts`. */
  hosts: number[];
  tls: TlsSite[] | null;
  /** Overrides the engine's setting. */
  goingAway?: boolean;
  proxyProtocol?: boolean;
  sendBuffer?: number;
  receiveBuffer?: number;
  congestionControl?: string;
}

export interface QuicTuning {
  socket: UdpOptions;
  transport: QuicOptions;
  engine: Http3Settings;
}

export interface QuicListenerPlan extends Pick<ListenerPlan, 'at' | 'hosts'>, QuicTuning {
  /** It has the form of a TCP address, though the port is one of UDP's. */
  address: Extract<ListenAddress, { type: 'tcp' }>;
  tls: TlsSite[];
  /** The index in `Plan.listeners` of the listener whose port number it takes, and whose answers advertise it. */
  twin: number | null;
}

export interface QuicPlan {
  listeners: QuicListenerPlan[];
  /** How many of the workers take QUIC connections. */
  workers: number;
  /** How many sockets of each address the generation needs. */
  lanes: number;
  maxConnections: number | null;
}

export interface ProcessPlan {
  workers: number;
  /** The CPU for each worker, if they are pinned. */
  cpus: number[] | null;
  /** Who the workers become; null to stay as we are. */
  user: Account | null;
  pidFile: string | null;
  /** A path, or `|` and a command; null for standard error. */
  errorLog: string | null;
  maxConnections: number;
  tcpFastOpen: number;
  /** Another server may hold the same ports. */
  reusePort: boolean;
  /** How long a stopping worker may take to finish its requests, in milliseconds. */
  drainTimeout: number;
  /** For how much of that time it goes on accepting, if all its listeners are to close. */
  shutdownDelay: number;
}

export interface Plan {
  process: ProcessPlan;
  /** The numbers of the Linux capabilities that workers keep when they change user. */
  capabilities: number[];
  softLimit: SoftLimit | null;
  engine: EngineSettings;
  pipeline: PipelineSettings;
  listeners: ListenerPlan[];
  /** These listeners are kept apart, since an older master would bind them as TCP. */
  quic: QuicPlan | null;
  hosts: HostPlan[];
  /** For a request that no host takes. */
  nowhere: RoutePlan;
  /** Routes that inherit the same gate, filter or logger share its step, and so its state. */
  steps: Step[];
  /** What the master runs for the workers, by id. */
  services: Record<string, Part>;
}

/** The listeners for streams, and then those for QUIC. */
export function allListeners({ listeners, quic }: Plan): ListenerPlan[] {
  return [...listeners, ...(quic?.listeners ?? [])];
}

export interface SoftLimit {
  /** For all workers together. */
  connections: number;
  /** In milliseconds. */
  minIdle: number;
}
