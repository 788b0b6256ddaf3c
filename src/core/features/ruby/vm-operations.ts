// Runs the operations that one VM starts, and sends it their results. Some exist only for the VM, since compiled code
// can do these things for itself.
import type { Runtime } from '../../feature-api/runtime.js';
import { messageOf } from '../../system/errors.js';
import { lockFile } from '../../system/lock-file.js';
import { fromOctets, toOctets } from '../../system/octets.js';
import { fault } from '../../system/turn.js';
import { authenticator } from '../auth/authenticator.js';
import { Operations } from './host/operations.js';
import type { Plain } from './host/plain.js';
import type { Job } from './job.js';
import { roundTripTime } from './request-facts.js';
import type { Link } from './vm/link.js';
import { marshal } from './vm/marshal.js';
import { Call, Event, Size } from './vm/protocol.js';
import type { Ring } from './vm/ring.js';

export class VmOperations {
  private readonly shared: Operations;
  private readonly sleepers = new Set<NodeJS.Timeout>();
  /** The VM sends the pieces of one operation in a row. */
  private pieces: Buffer[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly link: Link,
    private readonly jobs: ReadonlyMap<number, Job>,
  ) {
    this.shared = new Operations(runtime);
  }

  /** Takes a START or a START_PIECE. */
  take(call: Ring, job: Job | undefined): void {
    const { id, number, kind } = call;
    this.pieces.push(call.buffer());
    if (kind === Call.START_PIECE) return;
    const [name, ...words] = unpack(Buffer.concat(this.pieces.splice(0)));
    this.run(name, words, job, (result) => this.answer(id, number, marshal(result)));
  }

  close(): void {
    for (const sleeper of this.sleepers) clearTimeout(sleeper);
    this.shared.close();
  }

  private run(name: string, words: string[], job: Job | undefined, done: (result: Plain) => void): void {
    switch (name) {
      case 'sleep':
        return this.sleep(Number(words[0]), done);
      case 'read':
        return this.readBody(this.jobs.get(Number(words[0])), Number(words[1]), done);
      case 'round-trip':
        return done(job === undefined ? -1 : roundTripTime(job.exchange));
      case 'lock':
        return done(lock(words[0] === '' ? -1 : Number(words[0]), Number(words[1])));
      case 'authenticate':
        return this.authenticate(fromOctets(words[0]), words[1], done);
      default:
        this.shared.run(name, words).then(done).catch(fault);
    }
  }

  private authenticate(file: string, authorization: string, done: (result: Plain) => void): void {
    const checker = authenticator(this.runtime, file);
    const check = (): void =>
      checker.check(authorization, (verdict) =>
        done(typeof verdict === 'string' ? [verdict] : ['allowed', verdict.user]),
      );
    checker.ready.then(check, () => done(['busy'])).catch(fault);
  }

  private sleep(milliseconds: number, done: (result: Plain) => void): void {
    const sleeper = setTimeout(() => {
      this.sleepers.delete(sleeper);
      done(null);
    }, milliseconds);
    this.sleepers.add(sleeper);
  }

  private readBody(source: Job | undefined, position: number, done: (result: Plain) => void): void {
    let piece: string | null = null;
    try {
      piece = source?.read(position) ?? null;
    } finally {
      done(piece);
    }
  }

  private answer(id: number, number: number, result: string): void {
    for (let start = 0; start < result.length; start += Size.PIECE) {
      const kind = start + Size.PIECE < result.length ? Event.RESULT_PIECE : Event.RESULT;
      this.link.send(kind, id, number, [], result.slice(start, start + Size.PIECE));
    }
  }
}

function unpack(packed: Buffer): string[] {
  const words: string[] = [];
  for (let at = 0; at < packed.length;) {
    const end = at + 4 + packed.readUInt32LE(at);
    words.push(packed.toString('latin1', at + 4, end));
    at = end;
  }
  return words;
}

/** Gives what `lockFile` gives, or the message of its error. */
function lock(fd: number, operation: number): Plain {
  try {
    return lockFile(fd, operation);
  } catch (error) {
    return toOctets(messageOf(error));
  }
}
