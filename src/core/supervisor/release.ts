// A generation, and all that the master holds for it.
import type { ErrorLog } from '../logging/error-log.js';
import { type Binding, tuneBindings } from '../server/listeners.js';
import { setAccess } from '../server/socket-file.js';
import { messageOf } from '../system/errors.js';
import { realPath } from '../system/real-path.js';
import { removePidFile, writePidFile } from './pid-file.js';
import type { GenerationOwner, MasterPlan, Runner } from './protocol.js';
import type { QuicLease } from './quic-ports.js';

export class Release<R extends Runner = Runner> {
  readonly runner: R;
  /** Set when the switch to it begins. */
  plan: MasterPlan | null = null;
  /** The generation's number, and the real path of its configuration. Both are set once it serves. */
  number = 0;
  config: string | null = null;
  bindings: Binding[] = [];
  quic: QuicLease | null = null;
  errorLog: ErrorLog | null = null;
  pidFile: string | null = null;
  /** The process that the pid file named before. It gets the file back if this release never serves. */
  formerPid: number | null = null;
  readonly kept: Map<string, unknown>;
  /** Its workers may have taken connections. */
  exposed = false;

  /** It starts with the values that the services of `predecessor` have kept. */
  constructor(
    create: (owner: GenerationOwner) => R,
    predecessor: Release | null,
    readonly log: (line: string) => void,
  ) {
    this.kept = new Map(predecessor?.kept);
    this.runner = create({
      log,
      keep: (key, value) => void this.kept.set(key, value),
      acceptOn: (lanes) => this.quic?.accept(lanes),
    });
  }

  get urls(): string[] {
    return [...this.bindings.map(({ url }) => url), ...(this.quic?.urls ?? [])];
  }

  /** The descriptors of all its sockets. */
  get fds(): number[] {
    const udp = this.quic?.setup.addresses.flatMap(({ fds }) => fds) ?? [];
    return [...this.bindings.flatMap(({ sockets }) => sockets.map(({ fd }) => fd)), ...udp];
  }

  /** Gives the sockets this release's settings again, after a later release has changed them and then failed. */
  restoreSockets(log: (line: string) => void): void {
    try {
      for (const { file } of this.bindings) if (file !== null) setAccess(file);
      if (this.plan !== null) tuneBindings(this.bindings, this.plan.process);
    } catch (error) {
      log(`cannot restore the settings of a socket: ${messageOf(error)}`);
    }
  }

  claimPidFile({ process: { pidFile } }: MasterPlan): void {
    this.pidFile = pidFile;
    this.formerPid = writePidFile(pidFile) ?? this.formerPid;
  }

  /** The file stays if one of `others` has it too. */
  givePidFileUp(others: Release[]): void {
    const { pidFile } = this;
    if (pidFile === null) return;
    const isShared = others.some((other) => other.pidFile !== null && realPath(other.pidFile) === realPath(pidFile));
    if (!isShared) removePidFile(pidFile, this.formerPid);
  }
}
