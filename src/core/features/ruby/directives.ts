import { existsSync } from 'node:fs';
import { GLOBAL, directive } from '../../config/directive.js';
import { seconds } from '../../config/quantities.js';
import type { Entry, Scope } from '../../config/scope.js';
import { type Shape, filePath, integer, located, mismatch, refine } from '../../config/shapes.js';
import { type Feature, type Planner, step } from '../../feature-api/feature.js';
import type { Step } from '../../feature-api/plan.js';
import { planClient } from '../../forwarding/client-directives.js';
import { resolvePath } from '../../system/resolve-path.js';
import { trustedProxies } from '../trusted-proxies/directives.js';
import type runRules from './acl/run-rules.js';
import type { examine as Examine } from './examine.js';
import type { PoolOptions } from './pool.js';
import type runInVm from './run-in-vm.js';
import { HOW_TO_INSTALL, findRuby } from './vm/package.js';
import type { Script } from './vm/protocol.js';

let examine: typeof Examine;

async function load(): Promise<void> {
  ({ examine } = await import('./examine.js'));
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
    'Code that is only an acl block or an Htpasswd is compiled, and starts no Ruby VM.',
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
    'The seconds for which a Ruby handler may run without waiting. Then it gets a 503 and its VM is replaced. Time ' +
    'in sleep and join does not count.',
});

export const ruby: Feature = {
  title: 'Ruby',
  directives: [handler, handlerFile, handlerPath, threads, timeout],
  steps: (scope, planner) => [
    ...scope.own(handler).flatMap((entry) => planHandler(entry, entry.value, scope, planner)),
    ...scope.own(handlerFile, handlerPath).flatMap((entry) => {
      const text = planner.readFile(entry.value, 'Ruby');
      if (text !== undefined)
        return planHandler(
          entry,
          { code: text.replace(/^\uFEFF/, ''), at: { file: entry.value.value, line: 1, column: 1 } },
          scope,
          planner,
        );
      // The file is not looked at, or the configuration has failed: this step never runs.
      return [
        step<typeof runRules>(
          'handler',
          entry,
          RUN_RULES,
          { rules: [], hasTrustedProxies: false },
          { note: `${entry.value.value}, not read` },
        ),
      ];
    }),
  ],
};

const RUN_RULES = new URL('./acl/run-rules.js', import.meta.url);

function planHandler(entry: Entry, script: Script, scope: Scope, planner: Planner): Step[] {
  const findings = examine(script, planner);
  if (findings === undefined) return [];
  const { rules, checksAccess, hasAcl, passwordFiles } = findings;
  for (const { path, at } of passwordFiles) {
    if (planner.checkFiles && !existsSync(path))
      planner.warn(at, 'missing-file', `the password file ${path} does not exist, so nobody will be let in`);
  }
  const marks = { checksAccess, hasAcl, passwordFiles: passwordFiles.map(({ path }) => resolvePath(path)) };
  const hasTrustedProxies = scope.find(trustedProxies) !== undefined;
  if (rules !== null)
    return [
      step<typeof runRules>('handler', entry, RUN_RULES, { rules, hasTrustedProxies }, { ...marks, note: 'compiled' }),
    ];
  if (planner.checkFiles && findRuby() === null)
    planner.error(entry.at, 'ruby-missing', `this handler needs Ruby, which is not installed: ${HOW_TO_INSTALL}`);
  const options = { script, hasTrustedProxies, pool: planPool(scope, planner) };
  return [
    step<typeof runInVm>('handler', entry, new URL('./run-in-vm.js', import.meta.url), options, {
      ...marks,
      note: 'Ruby VM',
    }),
  ];
}

function planPool(scope: Scope, planner: Planner): PoolOptions {
  if (scope.parent !== null) return planPool(scope.parent, planner);
  return { threads: scope.get(threads), timeout: scope.get(timeout) * 1000, client: planClient(scope, planner) };
}
