// The master: it binds the sockets, opens the error log, keeps the workers running, and parses no request.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import type { Plan } from '../config/plan.js';
import { messageOf } from '../errors.js';
import { type ErrorLog, openErrorLog } from '../log/error-log.js';
import { type Binding, bindListeners, releaseBindings } from '../server/listeners.js';
import { Generation } from './generation.js';

export class Master {
  private errorLog: ErrorLog | null = null;
  private bindings: Binding[] = [];
  private generation: Generation | null = null;

  /** `toStandardError` takes the error log's lines when the plan names no other place. */
  constructor(private readonly plan: Plan, private readonly toStandardError: (line: string) => void) {}

  readonly log = (line: string): void => (this.errorLog === null ? this.toStandardError(line) : this.errorLog.write(line));

  /** Resolves to the URLs once they are being served. A failed start leaves nothing behind. */
  async start(): Promise<string[]> {
    const { plan } = this;
    try {
      this.errorLog = await openErrorLog(plan.process.errorLog, this.toStandardError);
      this.bindings = await bindListeners(plan.listeners, plan.process);
      this.generation = new Generation(plan, this.bindings, this.log);
      this.writePidFile();
      await this.generation.start();
    } catch (error) {
      await this.stop();
      throw error;
    }
    this.log(`h2o server (pid:${process.pid}) is ready to serve requests with ${plan.process.workers} worker(s)`);
    return this.bindings.map(({ url }) => url);
  }

  /** Finishes the requests in flight. */
  async stop(): Promise<void> {
    const stopped = this.generation?.stop(this.plan.process.drainTimeout);
    releaseBindings(this.bindings);
    await stopped;
    this.removePidFile();
    const { errorLog } = this;
    this.errorLog = null;
    await errorLog?.close();
  }

  /** Makes a `stop` that is under way cut off what is left. */
  hurry(): void {
    void this.generation?.stop(0);
  }

  reopenLogs(): void {
    this.errorLog?.reopen();
    this.generation?.reopenLogs().catch((error: unknown) => this.log(`cannot reopen a log: ${messageOf(error)}`));
  }

  private writePidFile(): void {
    const { pidFile } = this.plan.process;
    try {
      if (pidFile !== null) writeFileSync(pidFile, `${process.pid}\n`);
    } catch (error) {
      throw new Error(`cannot write the pid file: ${messageOf(error)}`, { cause: error });
    }
  }

  /** Another server may have taken the file over. */
  private removePidFile(): void {
    const { pidFile } = this.plan.process;
    try {
      if (pidFile !== null && Number(readFileSync(pidFile, 'utf8')) === process.pid) rmSync(pidFile);
    } catch {
      // It is gone already.
    }
  }
}
