// Follows a client that changes its address, and checks that it is really there: RFC 9000 sections 8.2 and 9.
//
// A connection has three paths at most: the one in use, the last validated one while that is in doubt, and one more
// that the peer is probing.
import type { Connection } from '../connection.js';
import { NO_VIABLE_PATH } from '../errors.js';
import type { AddressPair } from '../host.js';
import { PATH_CHALLENGE, PATH_RESPONSE } from '../wire/frame-types.js';
import { MIN_DATAGRAM } from '../wire/header.js';
import { CHALLENGE_LENGTH, Path } from './path.js';
import type { PeerId } from './peer-ids.js';

/** The answers that may wait on one path. Beyond that the oldest is dropped. */
const MAX_RESPONSES = 4;
/** A path is given this long at least to answer, in milliseconds. The wait between challenges doubles. */
const LEAST_PATIENCE = 3000;
const LEAST_INTERVAL = 50;
/** On a path that is being validated, this much of the allowance is kept for further challenges. */
const KEPT_FOR_CHALLENGES = 256;
const FRAME_SIZE = 1 + CHALLENGE_LENGTH;

export class Paths {
  private fallback: Path | null = null;
  private probed: Path | null = null;
  /** Whether any path may have a challenge or a response to send, now or later. */
  busy = false;

  constructor(
    private readonly connection: Connection,
    public current: Path,
  ) {}

  /** The bytes that ordinary packets may take now. */
  get allowance(): number {
    if (this.current.validated) return Infinity;
    const allowance = this.current.allowance(this.connection.options.amplificationLimit);
    return this.fallback === null ? allowance : allowance - KEPT_FOR_CHALLENGES;
  }

  get deadline(): number {
    if (!this.busy) return Infinity;
    return Math.min(...this.all().map((path) => Math.min(path.challengeAt, path.giveUpAt)));
  }

  /** The path of a genuine packet from other addresses than the current ones. */
  pathOf(addresses: AddressPair, localSequence: number): Path {
    const known = this.all().find((path) => path.addresses.equals(addresses));
    if (known !== undefined) return known;
    const { current, probed, connection } = this;
    this.probed = null;
    if (probed !== null) this.drop(probed);
    // A peer that keeps our ID has been moved by a NAT, and we may keep its ID too: section 9.5.
    const fresh = localSequence === current.localSequence ? null : connection.peerIds.takeSpare();
    this.probed = new Path(addresses.keep(), fresh ?? current.peerId);
    this.probed.wideEnough = false;
    return this.probed;
  }

  /** The peer's newest packet that is more than a probe has come on this path: section 9.3. */
  moveTo(path: Path, now: number): void {
    const { current: old, connection } = this;
    this.current = path;
    if (path === this.probed) this.probed = null;
    if (path === this.fallback) this.fallback = null;
    if (old.validated && (old.wideEnough || this.fallback === null)) {
      const older = this.fallback;
      this.fallback = old;
      if (older !== null) this.drop(older);
      // If an attacker only forwarded a copy, the peer's answer here will bring the connection back: section 9.3.3.
      this.challenge(old, now);
    } else {
      this.drop(old);
    }
    if (!path.wideEnough) this.challenge(path, now);
    connection.counters.migrations++;
    this.afterMove(old, now);
  }

  onChallenge(path: Path, data: string): void {
    if (path.responses.push(data) > MAX_RESPONSES) path.responses.shift();
    this.busy = true;
  }

  /** An answer validates the path of its challenge, on whichever path it comes: section 8.2.3. */
  onResponse(data: string, now: number): void {
    for (const path of this.all()) {
      const challenge = path.challenges.find((each) => each.data === data);
      if (challenge === undefined) continue;
      const news = !path.validated;
      path.validated = true;
      path.wideEnough ||= challenge.fullSize;
      path.stopChallenging();
      if (path !== this.current) return;
      if (!path.wideEnough) this.challenge(path, now);
      if (news) this.connection.endpoint.onAddressProven(this.connection);
    }
  }

  onIdRetired(id: PeerId): void {
    for (const path of this.all())
      if (path.peerId === id) path.peerId = this.connection.peerIds.takeSpare() ?? this.replacementFor(path);
  }

  /** Sends the challenges and responses that are due, and gives up the paths that have not answered. */
  service(now: number): void {
    for (const path of this.all()) if (now >= path.giveUpAt) this.giveUp(path, now);
    const paths = this.all();
    for (const path of paths) if (path.responses.length > 0 || now >= path.challengeAt) this.probe(path, now);
    this.busy = paths.some((path) => path.giveUpAt !== Infinity);
  }

  private all(): Path[] {
    return [this.current, this.fallback, this.probed].filter((path) => path !== null);
  }

  private replacementFor(path: Path): PeerId {
    return path === this.current ? this.connection.peerIds.newest() : this.current.peerId;
  }

  private challenge(path: Path, now: number): void {
    if (path.giveUpAt !== Infinity) return;
    path.challengeAt = now;
    path.giveUpAt = now + Math.max(3 * this.connection.recovery.timeout, LEAST_PATIENCE);
    this.busy = true;
  }

  /** Sends one datagram of challenges and responses, padded to the full size if the path's allowance permits. */
  private probe(path: Path, now: number): void {
    const { sender, options, recovery, endpoint } = this.connection;
    const allowance = path.allowance(options.amplificationLimit);
    const fullSize = allowance >= MIN_DATAGRAM;
    let frames = path.responses.splice(0).map((data) => String.fromCharCode(PATH_RESPONSE) + data);
    const due = now >= path.challengeAt;
    const data = due ? endpoint.randomBytes(CHALLENGE_LENGTH).toString('latin1') : '';
    if (due) frames = [String.fromCharCode(PATH_CHALLENGE) + data, ...frames];
    const fits = sender.overheadOn(path) + frames.length * FRAME_SIZE <= allowance;
    const sent = fits && sender.sendAlone(path, Buffer.from(frames.join(''), 'latin1'), fullSize ? MIN_DATAGRAM : 0);
    if (!due) return;
    if (sent) path.challenges.push({ data, fullSize });
    path.challengeAt = now + Math.max(recovery.timeout, LEAST_INTERVAL) * 2 ** Math.max(0, path.challenges.length - 1);
  }

  private giveUp(path: Path, now: number): void {
    path.stopChallenging();
    const { fallback } = this;
    if (path !== this.current) {
      // A silent old path is still the one to return to, until the new one is validated.
      if (path !== fallback || !this.current.wideEnough) return;
      this.fallback = null;
    } else if (path.wideEnough) {
      return;
    } else if (fallback !== null) {
      this.current = fallback;
      this.fallback = null;
      this.afterMove(path, now);
    } else {
      return this.connection.fail(NO_VIABLE_PATH, 'the path does not carry datagrams of 1,200 bytes');
    }
    this.drop(path);
  }

  private afterMove(old: Path, now: number): void {
    // When only the port has changed, the way is most likely the same: section 9.4.
    if (old.addresses.remote().address !== this.current.addresses.remote().address)
      this.connection.recovery.onNewPath(now);
  }

  /** Retires the ID of a path that is no longer one of the three. */
  private drop({ peerId }: Path): void {
    if (!this.all().some((path) => path.peerId === peerId)) this.connection.peerIds.retire(peerId);
  }
}
