// Turns the scopes of a checked configuration into a plan, by asking each feature for its part.
import type { Reporter } from '../config/diagnostics.js';
import type { Scope } from '../config/scope.js';
import type { Located } from '../config/shapes.js';
import type { Location } from '../config/tree.js';
import { readAtMost } from '../config/yaml/source-text.js';
import type { Planner, VariantPlanner, WarningFilter } from '../feature-api/feature.js';
import type { Part, Plan, RoutePlan, Step } from '../feature-api/plan.js';
import { planMime } from '../features/file/mime-directives.js';
import { planHints } from '../features/hints/directives.js';
import { emitRequestErrors, hostScopes, planHost, planPipeline } from '../features/hosts/directives.js';
import { messageOf } from '../system/errors.js';
import { planCapabilities } from './directives/capabilities.js';
import { planListeners } from './directives/listen.js';
import { planProcess } from './directives/processes.js';
import { planEngine, planSoftLimit } from './directives/requests.js';
import { FEATURES } from './features.js';
import { reviewPlan } from './review/review.js';

export interface PlanOptions {
  checkFiles?: boolean;
  inProcess?: boolean;
  /** Root stays root when `user` is not given. Otherwise it becomes nobody, as in H2O. */
  keepUser?: boolean;
}

const MAX_FILE = 64 * 1024 * 1024;

export function makePlan(global: Scope, reporter: Reporter, options: PlanOptions): Plan {
  const planner = new PlanBuilder(reporter, options.checkFiles ?? true, options.inProcess ?? false);
  for (const feature of FEATURES) feature.prepare?.(global, planner);
  const hosts = hostScopes(global, planner);
  const process = planProcess(global, planner, options.keepUser ?? false);
  const plan: Plan = {
    process,
    capabilities: planCapabilities(global, planner, process.user !== null),
    softLimit: planSoftLimit(global),
    engine: planEngine(global),
    pipeline: planPipeline(global),
    ...planListeners(global, hosts, process.workers, planner),
    hosts: hosts.map((host) => planHost(host, planner)),
    nowhere: planner.planRoute(global, ''),
    steps: planner.steps,
    services: planner.services,
  };
  for (const feature of FEATURES) feature.finish?.(plan, planner);
  if (!planner.inProcess) reviewPlan(plan, global, planner.checkFiles ? planner.named : null, reporter);
  return plan;
}

class PlanBuilder implements Planner {
  readonly steps: Step[] = [];
  readonly services: Record<string, Part> = {};
  readonly named = new Map<string, Location>();
  private readonly contents = new Map<string, Buffer>();
  private readonly shared = new Map<string, number>();
  /** Set while one of the routes of a path with conditions is planned. */
  private variant: { handlers: Map<string, number>; warnsOf: WarningFilter } | null = null;

  constructor(
    private readonly reporter: Reporter,
    readonly checkFiles: boolean,
    readonly inProcess: boolean,
  ) {}

  error(at: Location, code: string, message: string): undefined {
    return this.reporter.error(at, code, message);
  }

  warn(at: Location, code: string, message: string): void {
    if (this.variant?.warnsOf(at, code) ?? true) this.reporter.warn(at, code, message);
  }

  readFile(path: Located<string>, what: string): string | undefined {
    return this.readBytes(path, what)?.toString();
  }

  readBytes({ value: path, at }: Located<string>, what: string): Buffer | undefined {
    if (!this.checkFiles || this.contents.has(path)) return this.contents.get(path);
    try {
      const bytes = readAtMost(path, MAX_FILE);
      if (bytes === null) throw new Error(`${path} has over ${MAX_FILE / 1024 / 1024} MiB`);
      this.named.set(path, at);
      this.contents.set(path, bytes);
      return bytes;
    } catch (error) {
      return this.error(at, 'unreadable-file', `cannot read the ${what} file: ${messageOf(error)}`);
    }
  }

  addService(id: string, service: Part): void {
    this.services[id] ??= service;
  }

  planRoute(scope: Scope, prefix: string): RoutePlan {
    const steps: Step[] = [];
    for (const feature of FEATURES) steps.push(...(feature.steps?.(scope, this, steps) ?? []));
    const handlers = steps.filter((step) => step.role === 'handler').sort((a, b) => a.order - b.order);
    const others = (role: Step['role']): number[] =>
      steps.filter((step) => step.role === role).map((step) => this.share(step, this.shared));
    return {
      prefix,
      at: scope.at,
      steps: [
        ...others('gate'),
        ...handlers.map((step) =>
          this.variant === null ? this.steps.push(step) - 1 : this.share(step, this.variant.handlers),
        ),
        ...others('filter'),
        ...others('logger'),
      ],
      mime: planMime(scope),
      hints: planHints(scope),
      emitErrors: scope.get(emitRequestErrors),
    };
  }

  forVariants(): VariantPlanner {
    const handlers = new Map<string, number>();
    return (scope, prefix, warnsOf) => {
      this.variant = { handlers, warnsOf };
      const route = this.planRoute(scope, prefix);
      this.variant = null;
      return route;
    };
  }

  private share(step: Step, known: Map<string, number>): number {
    const key = JSON.stringify(step);
    let index = known.get(key);
    if (index === undefined) known.set(key, (index = this.steps.push(step) - 1));
    return index;
  }
}
