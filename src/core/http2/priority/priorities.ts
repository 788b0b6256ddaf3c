// Decides where each stream stands in the scheduler, from the priorities that the client gives and from what the server
// knows of the response.
import { mimeOf } from '../../http/exchange.js';
import { MAX_PRIORITY_FIELD, priorityOf } from '../../multiplex/priority-field.js';
import { DEFAULT_LEVEL, FIRST_LEVEL, IN_TREE, LAST_LEVEL, type Scheduler, levelOf } from '../../multiplex/scheduler.js';
import type { StreamTable } from '../../multiplex/stream-table.js';
import { Http2Error, PROTOCOL_ERROR } from '../errors.js';
import { type Priority, read31 } from '../frames.js';
import type { Stream } from '../stream.js';
import { DependencyTree } from './tree.js';

/** PRIORITY_UPDATE frames kept for streams that have not opened yet. */
const MAX_EARLY_UPDATES = 100;

export class Priorities {
  /** The client speaks RFC 9218. Browsers also send RFC 7540's signals, which are then ignored. */
  extensible = false;
  /** Some stream has depended on another, so the client is trusted to order its own requests. */
  private dependent = false;
  private earlyUpdates: Map<number, string> | null = null;

  constructor(
    private readonly scheduler: Scheduler<Stream, DependencyTree<Stream>>,
    private readonly streams: StreamTable<Stream>,
  ) {}

  onOpen(stream: Stream, priority: Priority | null): void {
    const field = this.earlyUpdates?.get(stream.id) ?? stream.exchange.request.headers.get('priority');
    this.earlyUpdates?.delete(stream.id);
    if (field !== undefined) this.extensible = true;
    if (priority !== null) stream.priority = priority;
    if (this.extensible) this.applyField(stream, field ?? '');
    else if (priority !== null) this.onPriority(stream.id, stream, priority);
    else if (this.scheduler.tree !== null) this.enterTree(stream);
  }

  /** RFC 7540's signal. `stream` is undefined for one that is idle or closed. */
  onPriority(id: number, stream: Stream | undefined, priority: Priority): void {
    if (stream !== undefined) stream.priority = priority;
    if (this.extensible) return;
    if (priority.parent !== 0 || priority.exclusive) this.dependent = true;
    if (stream !== undefined) this.enterTree(stream);
    this.tree().prioritise(id, priority);
  }

  /** RFC 9218 section 7.1. */
  onUpdate(lastClientId: number, buffer: Buffer, start: number, end: number): void {
    const id = read31(buffer, start);
    if (id === 0) throw new Http2Error(PROTOCOL_ERROR, 'a PRIORITY_UPDATE for stream 0');
    const field = buffer.toString('latin1', start + 4, Math.min(end, start + 4 + MAX_PRIORITY_FIELD));
    const stream = this.streams.get(id);
    this.extensible = true;
    if (stream !== undefined) return this.applyField(stream, field);
    const updates = (this.earlyUpdates ??= new Map());
    if (id > lastClientId && updates.set(id, field).size > MAX_EARLY_UPDATES)
      updates.delete(updates.keys().next().value);
  }

  /** A response that blocks rendering goes first, where the client has not said otherwise. Any other push goes last. */
  onResponse(stream: Stream): void {
    const { exchange, pushed } = stream;
    if (!pushed && (this.extensible || this.dependent || !exchange.route.hints.reprioritise)) return;
    if (mimeOf(exchange).highestPriority) this.scheduler.place(stream, FIRST_LEVEL, false);
    else if (pushed && stream.level === DEFAULT_LEVEL) this.scheduler.place(stream, LAST_LEVEL, true);
  }

  onClose(stream: Stream): void {
    this.scheduler.deactivate(stream);
    if (stream.node !== null) this.scheduler.tree?.close(stream.node);
  }

  /** The streams that were open before the first signal join it with the default priority. */
  private tree(): DependencyTree<Stream> {
    if (this.scheduler.tree === null) {
      this.scheduler.tree = new DependencyTree();
      for (const stream of this.streams.values()) if (stream.level === DEFAULT_LEVEL) this.enterTree(stream);
    }
    return this.scheduler.tree;
  }

  private enterTree(stream: Stream): void {
    stream.node ??= this.tree().open(stream.id);
    if (stream.level !== IN_TREE) this.scheduler.place(stream, IN_TREE, true);
  }

  private applyField(stream: Stream, field: string): void {
    const meaning = priorityOf(field);
    this.scheduler.place(stream, levelOf(meaning.urgency), meaning.incremental);
  }
}
