// Decides when each name's certificate is ordered. Nothing that a CA does can stop the server.
import { X509Certificate } from 'node:crypto';
import { messageOf } from '../../errors.js';
import { escapeControls } from '../../http/escape.js';
import type { ServiceContext } from '../../server/service.js';
import { checkPair, glanceAtPair } from '../pem.js';
import type { KeyPair } from '../protocol.js';
import { OrderError, order } from './order.js';
import { AcmeStore } from './store.js';

export interface AcmeOptions {
  email: string;
  directory: string;
  storage: string;
  /** Names that this CA is known to refuse. */
  neverOrdered: string[];
}

interface Backoff {
  failures: number;
  retryAt: number;
}

interface Subject extends Backoff {
  name: string;
  certificate: string;
  /** Milliseconds since the epoch; both 0 with no certificate. */
  renewAt: number;
  expiresAt: number;
  /** An order that could not be stored. It is tried again in place of a new one. */
  unsaved: KeyPair | null;
}

const TICK = 500;
const MAX_ORDERS = 2;
/** Milliseconds. Each wait is four times the last, which keeps within Let's Encrypt's five failures an hour. */
const [FIRST_RETRY, LONGEST_RETRY] = [5000, 6 * 3600_000];
/** A CA that cannot be reached makes every name wait, for this long at most. */
const LONGEST_OUTAGE_RETRY = 10 * 60_000;
/** A deploy may have mended the fault, so after one the wait is at most this, unless the CA has asked for more. */
const RETRY_AFTER_DEPLOY = 60_000;

export class AcmeManager {
  private readonly store: AcmeStore;
  private readonly subjects: Subject[] = [];
  private readonly running = new Map<Subject, Promise<void>>();
  private readonly stopped = new AbortController();
  private timer: NodeJS.Timeout | undefined;
  private readonly outage: Backoff = { failures: 0, retryAt: 0 };

  constructor(
    private readonly options: AcmeOptions,
    names: string[],
    private readonly context: ServiceContext,
    private readonly publish: (name: string, pair: KeyPair) => void,
  ) {
    try {
      this.store = new AcmeStore(options.storage, options.directory);
    } catch (error) {
      throw new Error(`cannot make the ACME storage: ${messageOf(error)}`, { cause: error });
    }
    const never = new Set(options.neverOrdered);
    for (const name of names.filter((each) => !never.has(each))) {
      const backoff = (context.kept.get(this.keptKey(name)) as Backoff | undefined) ?? { failures: 0, retryAt: 0 };
      const subject = { name, certificate: '', renewAt: 0, expiresAt: 0, unsaved: null, ...backoff };
      this.subjects.push(subject);
      try {
        this.load(subject);
      } catch {
        // The first attempt to renew it meets the same error, and logs it.
      }
    }
  }

  /** Called once a worker can answer a challenge. */
  start(): void {
    if (!this.stopped.signal.aborted) this.timer ??= setInterval(() => this.startDue(), TICK).unref();
  }

  answer(token: unknown): string | null {
    return this.store.challengeAnswer(token);
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    this.stopped.abort();
    await Promise.all(this.running.values());
  }

  private startDue(): void {
    const now = Date.now();
    for (const subject of this.subjects) {
      if (this.running.size >= MAX_ORDERS || this.outage.retryAt > now) return;
      if (this.running.has(subject) || subject.retryAt > now || (subject.renewAt > now && subject.unsaved === null)) continue;
      const work = this.renew(subject).catch((error: unknown) => this.fail(subject, error));
      this.running.set(subject, work.finally(() => this.running.delete(subject)));
    }
  }

  private async renew(subject: Subject): Promise<void> {
    const { store, options: { directory, email } } = this;
    const { name } = subject;
    if (subject.unsaved !== null && subject.renewAt > Date.now()) return this.save(subject, subject.unsaved);
    const unlock = store.lock(name);
    // Whoever holds it will store the certificate.
    if (unlock === null) return void (subject.retryAt = Date.now() + 2 * TICK);
    try {
      this.load(subject);
      if (subject.renewAt > Date.now()) return this.setBackoff(subject, 0, 0);
      const pair = await order({ name, directory, email, accountKey: store.accountKey() }, store, this.stopped.signal);
      this.outage.failures = 0;
      const leaf = checkPair(pair, { certificateFile: 'what the CA sent', keyFile: 'that was ordered for' });
      if (leaf.checkHost(name) === undefined) throw new Error("the CA's certificate is for another name");
      this.use(subject, pair, leaf);
      this.context.log(`acme: got a certificate for ${name}, valid until ${new Date(subject.expiresAt).toISOString()}`);
      this.save(subject, pair);
    } finally {
      unlock();
    }
  }

  private save(subject: Subject, pair: KeyPair): void {
    subject.unsaved = pair;
    this.store.write(subject.name, pair);
    subject.unsaved = null;
    if (subject.renewAt <= Date.now()) throw new Error("the new certificate is already due; is this machine's clock right?");
    this.setBackoff(subject, 0, 0);
  }

  private load(subject: Subject): void {
    const pair = this.store.read(subject.name);
    if (pair === null || pair.certificate === subject.certificate) return;
    const path = this.store.pathOf(subject.name);
    const leaf = glanceAtPair(pair) === null ? checkPair(pair, { certificateFile: path, keyFile: path }) : new X509Certificate(pair.certificate);
    if (Date.parse(leaf.validTo) > subject.expiresAt) this.use(subject, pair, leaf);
  }

  /** It is renewed with a third of its lifetime left, whether that is days or months. */
  private use(subject: Subject, pair: KeyPair, leaf: X509Certificate): void {
    subject.certificate = pair.certificate;
    subject.expiresAt = Date.parse(leaf.validTo);
    subject.renewAt = subject.expiresAt - (subject.expiresAt - Date.parse(leaf.validFrom)) / 3;
    this.publish(subject.name, pair);
  }

  private fail(subject: Subject, error: unknown): void {
    if (this.stopped.signal.aborted) return;
    const asked = error instanceof OrderError ? error.retryAfter : 0;
    const unreachable = error instanceof OrderError && error.unreachable;
    const now = Date.now();
    const { failures } = unreachable ? this.outage : subject;
    const delay = Math.min(Math.max(Math.min(FIRST_RETRY * 4 ** failures, unreachable ? LONGEST_OUTAGE_RETRY : Infinity), asked), LONGEST_RETRY);
    if (unreachable && this.outage.retryAt <= now) Object.assign(this.outage, { failures: failures + 1, retryAt: now + delay });
    const retryAt = unreachable ? this.outage.retryAt : now + delay;
    this.setBackoff(subject, subject.failures + (unreachable ? 0 : 1), retryAt, Math.min(retryAt, now + Math.max(asked, RETRY_AFTER_DEPLOY)));
    const what = subject.unsaved === null ? 'get a certificate' : 'store the certificate';
    const cause = escapeControls(messageOf(error).slice(0, 500));
    this.context.log(`acme: cannot ${what} for ${subject.name}: ${cause}; trying again in ${Math.ceil((retryAt - now) / 1000)} s`);
  }

  /** It outlives the generation, so that a run of deploys is not a run of orders. */
  private setBackoff(subject: Subject, failures: number, retryAt: number, retryAfterDeployAt: number = retryAt): void {
    Object.assign(subject, { failures, retryAt });
    this.context.kept.set(this.keptKey(subject.name), { failures, retryAt: retryAfterDeployAt } satisfies Backoff);
  }

  private keptKey(name: string): string {
    return `tls.acme ${this.options.directory} ${this.options.email} ${name}`;
  }
}
