// The master's side of a generation that runs in a process of its own. If that process dies, it is started again from
// the same plan.
import type { SpawnOptions } from 'node:child_process';
import type { Config } from '../config/tree.js';
import { lendLogs } from '../logging/master-logs.js';
import type { AcceptShare } from '../server/accept-share.js';
import type { HealthTarget } from '../server/health.js';
import { type OpenWork, mergeOpenWork } from '../server/open-work.js';
import { messageOf } from '../system/errors.js';
import { Backoff } from './backoff.js';
import { Child, FIRST_INHERITED } from './child.js';
import { CLOSE_TIMEOUT } from './generation.js';
import type { Code } from './invocation.js';
import { type GenerationCalls, type GenerationOwner, type GenerationSetup, PROTOCOL, type Runner } from './protocol.js';
import type { GenerationDetails } from './server-status.js';
import { EMPTY_TALLY, type Tally, addTallies, withoutRecent } from './tally.js';
import { waitAtMost } from './waiting.js';
import { SURVEY_TIMEOUT } from './worker-survey.js';
import { KILL_MARGIN } from './worker.js';

const LISTEN_TIMEOUT = 15_000;
const RESTART_TIMEOUT = 120_000;
/** How much longer than its workers the process has to reply to a question about them, in milliseconds. */
const REPLY_MARGIN = 2000;

export class GenerationProcess implements Runner {
  private child: Child<GenerationCalls>;
  private setup: GenerationSetup | null = null;
  private version: string | null = null;
  private readonly kept = new Map<string, unknown>();
  private readonly backoff = new Backoff();
  private stopping = false;
  private share: AcceptShare | null = null;
  /** The last tally of the process that runs now, and the sum of those that ran before it. */
  private latest = EMPTY_TALLY;
  private departed = EMPTY_TALLY;

  /** `fds` are the sockets that it will probably need. A process can be given descriptors only as it starts. */
  constructor(
    private readonly code: Code,
    private fds: number[],
    private readonly owner: GenerationOwner,
  ) {
    this.child = this.spawn();
  }

  async load(source: string | Config): ReturnType<GenerationCalls['load']> {
    await this.greet(Infinity);
    return this.child.call(Infinity, 'load', source);
  }

  async prepare(setup: GenerationSetup): Promise<void> {
    const fds = [...setup.sockets, ...(setup.quic?.addresses ?? [])].flatMap((each) => each.fds);
    if (fds.length !== this.fds.length || !fds.every((fd) => this.fds.includes(fd))) {
      await this.child.endWithin(0);
      if (this.stopping) return;
      this.fds = fds;
      this.child = this.spawn();
      await this.greet(Infinity);
    }
    const renumber = <T extends { fds: number[] }>(each: T): T => ({
      ...each,
      fds: each.fds.map((fd) => FIRST_INHERITED + this.fds.indexOf(fd)),
    });
    const quic = setup.quic && { ...setup.quic, addresses: setup.quic.addresses.map(renumber) };
    this.setup = { ...setup, sockets: setup.sockets.map(renumber), quic };
    await this.child.call(Infinity, 'prepare', this.setup);
  }

  checkHealth(target: HealthTarget): Promise<string | null> {
    return this.child.call(Infinity, 'checkHealth', target);
  }

  async listen(): Promise<void> {
    const { child } = this;
    await child.call(LISTEN_TIMEOUT, 'listen');
    void child.exited.then((how) => this.scheduleRestart(`the workers' parent ${child.process.pid} ${how}`));
  }

  async stop(timeout: number, closing: number[]): Promise<number> {
    this.stopping = true;
    this.backoff.cancel();
    const { child } = this;
    // Until it is prepared it has started nothing, and may be stuck in reading the configuration.
    const onFailure = (error: unknown): number => {
      this.owner.log(`the workers' parent ${child.process.pid} did not stop in order: ${messageOf(error)}`);
      return 0;
    };
    const cutOff =
      this.setup === null
        ? 0
        : await child.call(timeout + KILL_MARGIN + CLOSE_TIMEOUT + 1000, 'stop', timeout, closing).catch(onFailure);
    if (child.process.connected) child.process.disconnect();
    await child.endWithin(this.setup === null ? 0 : 1000);
    return cutOff;
  }

  async reopenLogs(): Promise<void> {
    await this.child.channel.call('reopenLogs').catch((error: unknown) => {
      if (!this.child.channel.broken) throw error;
    });
  }

  describe(): Promise<GenerationDetails> {
    return this.child.channel.call('describe').catch((error: unknown) => {
      if (!messageOf(error).startsWith('unknown call')) throw error;
      throw new Error('it runs an earlier h2o, which does not report its workers or certificates');
    });
  }

  async whyNoShare(): Promise<string | null> {
    const asked = this.child.channel.call('whyNoShare').catch((error: unknown) => {
      return this.child.channel.broken ? messageOf(error) : `h2o ${this.version} is older than that flag`;
    });
    return (await waitAtMost(SURVEY_TIMEOUT + REPLY_MARGIN, asked)) ? asked : 'its process does not answer';
  }

  /** If the process has died, the next one is given the share as it starts. */
  async setShare(share: AcceptShare | null): Promise<void> {
    this.share = share;
    await waitAtMost(
      SURVEY_TIMEOUT + REPLY_MARGIN,
      this.child.channel.call('setShare', share).catch(() => {}),
    );
  }

  async tally(wait: number): Promise<Tally> {
    const asked = this.child.channel.call('tally', wait).then((tally) => (this.latest = tally));
    const replied = await waitAtMost(
      wait + REPLY_MARGIN,
      asked.catch(() => {}),
    );
    return addTallies(this.departed, replied ? this.latest : { ...this.latest, stalled: 1 });
  }

  async listOpenWork(): Promise<OpenWork> {
    const lists: OpenWork[] = [];
    const asked = this.child.channel.call('listOpenWork').then((list) => lists.push(list));
    await waitAtMost(
      SURVEY_TIMEOUT + REPLY_MARGIN,
      asked.catch(() => {}),
    );
    return mergeOpenWork(lists);
  }

  private spawn(): Child<GenerationCalls> {
    const { entry, cwd, env } = this.code;
    const answers: GenerationOwner = {
      log: (line) => this.owner.log(line),
      keep: (key, value): void => {
        this.kept.set(key, value);
        this.owner.keep(key, value);
      },
      acceptOn: (lanes) => this.owner.acceptOn(lanes),
    };
    const logs = lendLogs(answers.log);
    const options: SpawnOptions = { cwd, env, stdio: ['ignore', 'inherit', 'inherit', 'ipc', ...this.fds] };
    const child = new Child<GenerationCalls>('the new h2o code', entry, options, { ...answers, ...logs.calls });
    void child.exited.then(logs.releaseAll);
    return child;
  }

  private async greet(limit: number): Promise<void> {
    const { protocol, version } = await this.child.call(limit, 'hello');
    if (protocol !== PROTOCOL)
      throw new Error(`h2o ${version} is now on disk, and cannot run under this master; restart the server`);
    if (version !== (this.version ??= version))
      throw new Error(`h2o ${version} is now on disk, but ${this.version} read the configuration; deploy again`);
  }

  private scheduleRestart(why: string): void {
    if (this.stopping) return;
    this.departed = addTallies(this.departed, withoutRecent({ ...this.latest, deaths: this.latest.deaths + 1 }));
    this.latest = EMPTY_TALLY;
    this.owner.log(`${why}; starting another in ${this.backoff.schedule(() => void this.restart())} ms`);
  }

  private async restart(): Promise<void> {
    const setup = this.setup as GenerationSetup;
    try {
      this.child = this.spawn();
      await this.greet(RESTART_TIMEOUT);
      await this.child.call(RESTART_TIMEOUT, 'prepare', { ...setup, kept: [...setup.kept, ...this.kept] });
      if (this.share !== null) await this.setShare(this.share);
      if (!this.stopping) await this.listen();
    } catch (error) {
      if (this.stopping) return;
      if (this.child.process.connected) this.child.process.disconnect();
      await this.child.endWithin(KILL_MARGIN + CLOSE_TIMEOUT);
      this.scheduleRestart(`the workers' parent could not start: ${messageOf(error)}`);
    }
  }
}
