// One request for a handler in a VM, from the queue to the end of its body.
import type { Exchange } from '../../http/exchange.js';
import type { Spool } from '../../http/spool.js';
import { monotonic } from '../../system/turn.js';
import type { RackRequest } from './rack-request.js';
import { Reply } from './reply.js';
import type { Link } from './vm/link.js';
import { Event } from './vm/protocol.js';

export class Job extends Reply {
  readonly queuedAt = monotonic();
  id = 0;
  private link: Link | null = null;

  constructor(
    exchange: Exchange,
    readonly handler: number,
    private readonly request: RackRequest,
    private readonly body: Spool | null,
  ) {
    super(exchange);
  }

  sendTo(link: Link): void {
    const start = this.read(0) ?? '';
    this.link = link;
    this.id = link.request(this.handler, this.request.count, this.request.texts, start);
  }

  /** A piece of the request's body; null once the exchange is over, and the body gone. */
  read(position: number): string | null {
    return this.body === null || this.exchange.progress.phase === 'closed'
      ? null
      : this.body.readAt(position).toString('latin1');
  }

  protected onDrained(): void {
    this.link?.send(Event.DRAINED, this.id, 0);
  }

  protected onCancelled(): void {
    this.link?.send(Event.CANCEL, this.id, 0);
  }
}
