// Chooses the stream whose DATA frame goes next. It is asked once for each frame.

export interface Schedulable {
  /** For the scheduler's own use. */
  scheduled: boolean;
  nextScheduled: this | null;
}

/** Streams with data and window take turns. */
export class Scheduler<S extends Schedulable> {
  private head: S | null = null;
  private tail: S | null = null;

  get idle(): boolean {
    return this.head === null;
  }

  /** The stream has a frame to send. */
  activate(stream: S): void {
    if (stream.scheduled) return;
    stream.scheduled = true;
    if (this.tail === null) this.head = stream;
    else this.tail.nextScheduled = stream;
    this.tail = stream;
  }

  /** Takes the next stream off the schedule. It may have closed since it was activated. */
  next(): S | null {
    const stream = this.head;
    if (stream === null) return null;
    this.head = stream.nextScheduled;
    if (this.head === null) this.tail = null;
    stream.nextScheduled = null;
    stream.scheduled = false;
    return stream;
  }
}
