import { existsSync } from 'node:fs';
import { GLOBAL, directive } from '../../config/directive.js';
import { seconds } from '../../config/quantities.js';
import type { Entry, Scope } from '../../config/scope.js';
import { type Shape, filePath, flag, integer, located, mismatch, refine } from '../../config/shapes.js';
import { type Feature, type Planner, step } from '../../feature-api/feature.js';
import type { Marks, Step } from '../../feature-api/plan.js';
import { planClient } from '../../forwarding/client-directives.js';
import { resolvePath } from '../../system/resolve-path.js';
import { trustedProxies } from '../trusted-proxies/directives.js';
import type { Candidate } from './choose-engines.js';
import type { PoolOptions } from './pool.js';
import type runInVm from './run-in-vm.js';
import type { Script } from './vm/protocol.js';

let compiler: typeof import('./examine.js') & typeof import('./choose-engines.js');

async function load(): Promise<void> {
  const [examining, choosing] = await Promise.all([import('./examine.js'), import('./choose-engines.js')]);
  compiler = { ...examining, ...choosing };
}

const code: Shape<Script> = {
  expects: 'Ruby code',
  schema: { type: 'string' },
  read: (node, reader) =>
    node.kind === 'scalar' && !node.unknown
      ? { code: node.value, at: node.textAt ?? node.at }
      : mismatch(node, 'Ruby code', reader),
};

const handler = directive({
  name: 'mruby.handler',
  levels: ['path'],
  shape: code,
  repeatable: true,
  load,
  help:
    'Ruby code whose value is a Rack application. A status of 399 passes the request to the next handler. ' +
    'Everyday Ruby is compiled to JavaScript, and anything else runs in a Ruby VM.',
});
const handlerFile = directive({
  name: 'mruby.handler-file',
  levels: ['path'],
  shape: located(filePath),
  repeatable: true,
  load,
  help: 'Like mruby.handler, with the code in a file. The file is read when the configuration is.',
});
const handlerPath = directive({
  ...handlerFile,
  name: 'mruby.handler_path',
  help: 'The old name of mruby.handler-file.',
});
const threads = directive({
  name: 'mruby.threads',
  levels: GLOBAL,
  shape: integer(1, 64),
  default: 1,
  origin: 'h2o-ts',
  help:
    'The number of Ruby VMs in each worker, each on its own thread and with its own globals. A request goes to one ' +
    'that is free.',
});
const timeout = directive({
  name: 'mruby.timeout',
  levels: GLOBAL,
  shape: refine(seconds, 'a number of seconds, 0.1 or more', (value) => (value >= 0.1 ? value : undefined)),
  default: 10,
  origin: 'h2o-ts',
  help:
    'The seconds for which a Ruby handler may run without waiting. Then it gets a 503, and if it is in a VM, that is replaced. Time ' +
    'in sleep and join does not count.',
});

const compile = directive({
  name: 'mruby.compile',
  levels: ['global', 'host', 'path'],
  shape: flag,
  default: true,
  origin: 'h2o-ts',
  help: 'Compiles each Ruby handler to JavaScript if it can be. OFF runs them all in the Ruby VM.',
});

export const ruby: Feature = {
  title: 'Ruby',
  directives: [handler, handlerFile, handlerPath, threads, timeout, compile],
  steps: (scope, planner) => [
    ...scope.own(handler).flatMap((entry) => planHandler(entry, entry.value, scope, planner)),
    ...scope.own(handlerFile, handlerPath).flatMap((entry) => {
      const text = planner.readFile(entry.value, 'Ruby');
      const script = { code: text?.replace(/^\uFEFF/, '') ?? '', at: { file: entry.value.value, line: 1, column: 1 } };
      if (text !== undefined) return planHandler(entry, script, scope, planner);
      // The file is not looked at, or the configuration has failed: this step never runs.
      return [stepInVm(entry, script, scope, planner, { note: `${entry.value.value}, not read` })];
    }),
  ],
  // Handlers that share state must run in the same engine, so none is compiled until all are known.
  finish(plan, planner) {
    const found = plan.steps.flatMap((planned) => candidates.get(planned) ?? []);
    if (found.length > 0) compiler.chooseEngines(found, plan, planner);
  },
};

const candidates = new WeakMap<Step, Candidate>();

function planHandler(entry: Entry, script: Script, scope: Scope, planner: Planner): Step[] {
  const findings = compiler.examine(script, planner);
  if (findings === undefined) return [];
  const { source, checksAccess, hasAcl, passwordFiles } = findings;
  for (const { path, at } of passwordFiles) {
    if (planner.checkFiles && !existsSync(path))
      planner.warn(at, 'missing-file', `the password file ${path} does not exist, so nobody will be let in`);
  }
  const marks = { checksAccess, hasAcl, passwordFiles: passwordFiles.map(({ path }) => resolvePath(path)) };
  const planned = stepInVm(entry, script, scope, planner, { ...marks, note: 'Ruby VM' });
  candidates.set(planned, { step: planned, source, mayCompile: scope.get(compile) });
  return [planned];
}

function stepInVm(entry: Entry, script: Script, scope: Scope, planner: Planner, marks: Marks): Step {
  const options = {
    script,
    hasTrustedProxies: scope.find(trustedProxies) !== undefined,
    pool: planPool(scope, planner),
  };
  return step<typeof runInVm>('handler', entry, new URL('./run-in-vm.js', import.meta.url), options, marks);
}

function planPool(scope: Scope, planner: Planner): PoolOptions {
  if (scope.parent !== null) return planPool(scope.parent, planner);
  return { threads: scope.get(threads), timeout: scope.get(timeout) * 1000, client: planClient(scope, planner) };
}
