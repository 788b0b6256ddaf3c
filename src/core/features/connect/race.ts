// Connects to the first of several addresses that answers, as RFC 8305 describes. Each attempt gets a head start, and
// goes on while the next begins.
import { network } from '../../net/network.js';
import { IDLE_SINK, type Transport } from '../../net/transport.js';
import { Timer, type TimerOwner } from '../../system/timer.js';

export interface RaceListener {
  /** It must set the transport's sink. */
  onConnected(transport: Transport, address: string): void;
  /** Every attempt has failed, and this was the last. */
  onUnreachable(error: unknown, address: string): void;
}

const MAX_ATTEMPTS = 8;

export class ConnectionRace implements TimerOwner {
  private readonly timer = new Timer(this);
  private readonly attempts = new Set<Transport>();
  private readonly waiting: string[];

  /** `headStart` is in milliseconds. */
  constructor(
    addresses: string[],
    private readonly port: number,
    private readonly headStart: number,
    private readonly listener: RaceListener,
  ) {
    this.waiting = alternateFamilies(addresses).slice(0, MAX_ATTEMPTS);
  }

  startNext(): void {
    const address = this.waiting.shift();
    if (address === undefined) return;
    this.timer.set(this.headStart);
    try {
      const onClose = (error: Error | null): void => {
        this.attempts.delete(transport);
        this.onFailure(error, address);
      };
      const transport = network().connect({ host: address, port: this.port }, { ...IDLE_SINK, onClose }, () => {
        this.attempts.delete(transport);
        this.cancel();
        this.listener.onConnected(transport, address);
      });
      this.attempts.add(transport);
    } catch (error) {
      this.onFailure(error, address);
    }
  }

  onTimeout(): void {
    this.startNext();
  }

  /** The listener hears nothing more. */
  cancel(): void {
    this.timer.dispose();
    this.waiting.length = 0;
    for (const transport of this.attempts) {
      transport.sink = IDLE_SINK;
      transport.destroy();
    }
    this.attempts.clear();
  }

  private onFailure(error: unknown, address: string): void {
    if (this.waiting.length > 0) return this.startNext();
    if (this.attempts.size > 0) return;
    this.cancel();
    this.listener.onUnreachable(error, address);
  }
}

/** The family of the first address, which the system prefers, stays first. */
function alternateFamilies(addresses: string[]): string[] {
  const preferred = addresses.filter((address) => address.includes(':') === addresses[0].includes(':'));
  const others = addresses.filter((address) => !preferred.includes(address));
  return addresses.flatMap((_, index) => [...preferred.slice(index, index + 1), ...others.slice(index, index + 1)]);
}
