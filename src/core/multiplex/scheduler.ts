// Chooses the stream whose data goes next. It is asked once for each frame.
// Streams stand on levels: one ahead of all others, then RFC 9218's eight urgencies. HTTP/2's dependency tree, which
// exists only for a client that builds one, comes after the default urgency.
import { type Linked, insert, remove } from './ring.js';

export const FIRST_LEVEL = 0;
export const DEFAULT_LEVEL = levelOf(3);
export const LAST_LEVEL = levelOf(7);
export const IN_TREE = -1;

export function levelOf(urgency: number): number {
  return urgency + 1;
}

export interface Schedulable<S> extends Linked<S> {
  readonly id: number;
  level: number;
  /**
   * True if the stream alternates with the others of its level. Otherwise streams are sent one after another, in the
   * order of their ids.
   */
  incremental: boolean;
  /** It has data and window. */
  scheduled: boolean;
}

/** Orders the streams whose level is IN_TREE. */
export interface StreamTree<S> {
  readonly hasReady: boolean;
  markReady(stream: S, ready: boolean): void;
  pick(): S | null;
}

export class Scheduler<S extends Schedulable<S>, Tree extends StreamTree<S> = StreamTree<S>> {
  tree: Tree | null = null;
  /** Each level has two rings: one of the streams that are sent one after another, and one of those that alternate. */
  private readonly rings = new Array<S | null>(2 * (LAST_LEVEL + 1)).fill(null);
  private occupied = 0;
  private alternate = false;

  get idle(): boolean {
    return this.occupied === 0 && this.tree?.hasReady !== true;
  }

  activate(stream: S): void {
    if (stream.scheduled) return;
    stream.scheduled = true;
    if (stream.level === IN_TREE) return this.tree?.markReady(stream, true);
    const index = ringOf(stream);
    const first = this.rings[index];
    this.rings[index] = insert(
      first,
      stream,
      stream.incremental || first === null ? null : firstAfter(first, stream.id),
    );
    this.occupied |= 1 << index;
  }

  deactivate(stream: S): void {
    if (!stream.scheduled) return;
    stream.scheduled = false;
    if (stream.level === IN_TREE) return this.tree?.markReady(stream, false);
    const index = ringOf(stream);
    this.rings[index] = remove(this.rings[index] as S, stream);
    if (this.rings[index] === null) this.occupied &= ~(1 << index);
  }

  place(stream: S, level: number, incremental: boolean): void {
    const { scheduled } = stream;
    this.deactivate(stream);
    stream.level = level;
    stream.incremental = incremental;
    if (scheduled) this.activate(stream);
  }

  /** Gives the stream to send next, which stays scheduled. Call it only while some stream is scheduled. */
  next(): S {
    const { occupied } = this;
    let index = 31 - Math.clz32(occupied & -occupied);
    if (this.tree?.hasReady && (occupied === 0 || index >> 1 > DEFAULT_LEVEL)) return this.tree.pick() as S;
    // Where a level has both kinds, neither may starve the other (RFC 9218 section 10).
    if (index % 2 === 0 && this.rings[index + 1] !== null && (this.alternate = !this.alternate)) index++;
    const stream = this.rings[index] as S;
    if (stream.incremental) this.rings[index] = stream.after;
    return stream;
  }
}

function ringOf<S>({ level, incremental }: Schedulable<S>): number {
  return level * 2 + (incremental ? 1 : 0);
}

/** Streams mostly become ready in the order of their ids, so this looks from the end. */
function firstAfter<S extends Schedulable<S>>(first: S, id: number): S | null {
  if (id < first.id) return first;
  let position: S | null = null;
  for (let other = first.before as S; other.id > id; other = other.before as S) position = other;
  return position;
}
