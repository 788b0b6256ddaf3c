// Builds a plan's routes. Each part of a feature is given this object, through which it logs, shares state and reaches
// its service.
import type { Exchange } from '../http/exchange.js';
import { mimeTable } from '../http/mime.js';
import type { Filter, Handler, HostName, Logger, Route } from '../http/route.js';
import { PathTable } from '../pipeline/path-table.js';
import type { Host } from '../pipeline/router.js';
import type { HostPlan, Plan, Role, RoutePlan } from './plan.js';
import { type ServiceLink, instantiate } from './service.js';

/** What differs between a worker process and a server inside a user's process. */
export interface RuntimeEnvironment {
  /** Writes one line to the error log. */
  log(line: string): void;
  service(id: string): ServiceLink;
}

type Hook = () => void | Promise<void>;

/**
 * One row of a feature's report on the status page. Its text fields identify the row. Its numbers are summed over the
 * workers, and each boolean becomes the number of workers for which it is true.
 */
export type ReportRow = Record<string, string | number | boolean>;

/** A connection is idle between requests, and closing once it takes no further one. Otherwise it is active. */
export type ConnectionActivity = 'active' | 'idle' | 'closing';

/** Factories run before a worker drops its privileges, so they must load all that they will need. */
export class Runtime {
  /** Connections now open. */
  connections = 0;
  /** Connections accepted since the start. */
  accepted = 0;
  /** A logger sets this if it needs the local address, which cannot be asked for once a connection has been reset. */
  notesLocalAddress = false;
  /** The requests in flight. */
  exchanges: () => Exchange[] = () => [];
  /** What each open connection is doing. */
  activities: () => ConnectionActivity[] = () => [];
  /** The server has been told to stop, and its listeners are about to close. A deploy that keeps them does not count. */
  shuttingDown = false;
  /** The status handler sets this as it is built, to hear of errors. */
  count: ((event: string) => void) | undefined = undefined;
  /** What features tell the status handler, by name. */
  readonly reports = new Map<string, () => readonly object[]>();
  private readonly parts = new Map<number, Promise<unknown>>();
  private readonly singletons = new Map<unknown, unknown>();
  private readonly hooks: Record<'start' | 'drain' | 'stop', Hook[]> = { start: [], drain: [], stop: [] };

  constructor(
    readonly plan: Plan,
    private readonly environment: RuntimeEnvironment,
  ) {}

  readonly log = (line: string): void => this.environment.log(line);

  service(id: string): ServiceLink {
    return this.environment.service(id);
  }

  /** One object for all the parts that ask with this key. */
  once<T>(key: unknown, create: () => T): T {
    if (!this.singletons.has(key)) this.singletons.set(key, create());
    return this.singletons.get(key) as T;
  }

  /**
   * Offers rows to the status handler, each flat like a `ReportRow`. `read` runs only when someone asks. Rows of one
   * name add up.
   */
  report(name: string, read: () => readonly object[]): void {
    const earlier = this.reports.get(name);
    this.reports.set(name, earlier === undefined ? read : (): readonly object[] => [...earlier(), ...read()]);
  }

  /**
   * `start`: privileges are dropped, and no request has come. `drain`: no new connection will come. `stop`: the last
   * has closed.
   */
  on(event: 'start' | 'drain' | 'stop', hook: Hook): void {
    this.hooks[event].push(hook);
  }

  async emit(event: 'start' | 'drain' | 'stop'): Promise<void> {
    await Promise.all(this.hooks[event].splice(0).map(async (hook) => hook()));
  }

  async createHost(plan: HostPlan): Promise<Host> {
    const { name, port, authority, strict } = plan;
    const hostName = { name, port, authority };
    const paths: [string, Route][] = [];
    for (const path of plan.paths) paths.push([path.prefix, await this.createRoute(path, hostName)]);
    return {
      ...hostName,
      strict,
      paths: new PathTable(paths),
      fallback: await this.createRoute(plan.fallback, hostName),
    };
  }

  async createRoute(plan: RoutePlan, host: HostName): Promise<Route> {
    if (plan.when !== undefined) {
      const { buildChoices } = await import('../pipeline/conditions.js');
      return buildChoices(plan.when.conditions, plan.when.tree, (each) => this.createRoute(each, host));
    }
    const built: Record<Role, unknown[]> = { gate: [], handler: [], filter: [], logger: [] };
    for (const index of plan.steps) built[this.plan.steps[index].role].push(await this.part(index));
    const loggers = built.logger as Logger[];
    return {
      host,
      prefix: plan.prefix,
      variant: null,
      handlers: [...built.gate, ...built.handler] as Handler[],
      filters: built.filter as Filter[],
      loggers,
      keepsOriginalHeaders: loggers.some((logger) => logger.wantsOriginalHeaders),
      opensTunnels: plan.steps.some((index) => this.plan.steps[index].marks?.opensTunnels),
      mime: mimeTable(plan.mime),
      hints: plan.hints,
      settings: this.plan.pipeline,
      reportError: plan.emitErrors ? this.log : null,
    };
  }

  private part(index: number): Promise<unknown> {
    let part = this.parts.get(index);
    if (part === undefined) this.parts.set(index, (part = instantiate(this.plan.steps[index], this)));
    return part;
  }
}
