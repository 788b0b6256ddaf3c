// Places streams in the scheduler by the client's Priority fields and PRIORITY_UPDATE frames (RFC 9218).
import { priorityOf } from '../multiplex/priority-field.js';
import { type Scheduler, levelOf } from '../multiplex/scheduler.js';
import type { Stream } from './stream.js';

/** Updates kept for requests whose heads have not come. Past that, the oldest goes. */
const MAX_EARLY_UPDATES = 100;

export class Priorities {
  /** Until the client gives a priority, its responses share the connection equally, so that none starves another. */
  private signalled = false;
  private earlyUpdates: Map<number, string> | null = null;

  constructor(private readonly scheduler: Scheduler<Stream>) {}

  onOpen(stream: Stream): void {
    const field = this.earlyUpdates?.get(stream.id) ?? stream.exchange.request.headers.get('priority');
    this.earlyUpdates?.delete(stream.id);
    if (field !== undefined || this.signalled) this.apply(stream, field ?? '');
  }

  /** The control stream may overtake a request, and the update then wins over the request's own field. */
  keep(id: number, field: string): void {
    const updates = (this.earlyUpdates ??= new Map<number, string>());
    if (updates.set(id, field).size > MAX_EARLY_UPDATES) updates.delete(updates.keys().next().value as number);
  }

  apply(stream: Stream, field: string): void {
    const { urgency, incremental } = priorityOf(field);
    this.signalled = true;
    this.scheduler.place(stream, levelOf(urgency), incremental);
  }
}
