// Divides a generation's lanes among its workers. No two processes ever read one lane. A worker that replaces a dead
// one takes its lane, and so can reset its clients. One that replaces a worker which is still draining takes another.
import type { QuicAssignment } from '../server/quic/addresses.js';
import type { QuicSetup } from './protocol.js';

export class QuicLanes {
  /** The lane that each slot has, or had last. Only the slots that serve HTTP/3 are listed. */
  private readonly bySlot: number[];
  private readonly inUse = new Set<number>();

  constructor(
    private readonly setup: QuicSetup,
    slots: number,
  ) {
    this.bySlot = setup.lanes.slice(0, slots);
  }

  /** What a new worker in `slot` is given. Throws if every lane is in use. */
  take(slot: number): QuicAssignment {
    const { bySlot, inUse, setup } = this;
    const isSpare = (lane: number): boolean => !inUse.has(lane) && !bySlot.includes(lane);
    const lane = slot >= bySlot.length ? null : inUse.has(bySlot[slot]) ? setup.lanes.find(isSpare) : bySlot[slot];
    if (lane === undefined) throw new Error('workers that are still draining hold all the sockets for QUIC');
    if (lane !== null) inUse.add((bySlot[slot] = lane));
    const sockets = setup.addresses.map(({ fds, ...address }) => ({
      ...address,
      fd: lane === null ? null : fds[lane],
    }));
    return { lane, sockets };
  }

  /** Call it once the worker has exited. */
  giveBack({ lane }: QuicAssignment): void {
    if (lane !== null) this.inUse.delete(lane);
  }

  /** The lanes for new connections. With every slot empty, clients wait in the sockets of the coming workers. */
  accepting(emptySlots: number[]): number[] {
    const served = this.bySlot.filter((_, slot) => !emptySlots.includes(slot));
    return served.length > 0 ? served : this.bySlot;
  }
}
