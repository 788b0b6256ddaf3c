// A compiled handler: evaluated as the worker starts, and then called on the worker's own loop.
import type { ClientSettings } from '../../../client/settings.js';
import { ConfigError } from '../../../config/diagnostics.js';
import type { Location } from '../../../config/tree.js';
import type { Runtime } from '../../../feature-api/runtime.js';
import type { Exchange } from '../../../http/exchange.js';
import type { Handler } from '../../../http/route.js';
import { runHandlers } from '../../../pipeline/dispatch.js';
import { spoolBody } from '../../../pipeline/request-body.js';
import { toOctets } from '../../../system/octets.js';
import { respondsTo } from '../kernel/object.js';
import { TimedOut } from '../objects/budget.js';
import { RException, SCRIPT_ERROR, raise } from '../objects/exceptions.js';
import { realClassOf } from '../objects/send.js';
import type { Value } from '../objects/values.js';
import { type Result, type Steps, Wait, drive } from '../objects/wait.js';
import { ignoresBody } from './acl.js';
import { Engine } from './engine.js';
import { Job } from './job.js';
import { loadProgram } from './load-program.js';
import type { Program } from './program.js';
import { type Application, describeFailure, serve } from './rack.js';

export interface CompiledOptions {
  /** Handlers that share state have one program, which only the first of them carries. */
  programId: number;
  program: Program | null;
  /** The index of this handler's script in the program, and where it begins. */
  script: number;
  at: Location;
  hasTrustedProxies: boolean;
  /** For how long it may run without waiting, in milliseconds. */
  timeout: number;
  /** For `http_request`; null if the program makes no requests. */
  client: ClientSettings | null;
}

interface Loaded {
  program: Program;
  scripts: (() => Result)[];
}

/** In milliseconds, for evaluating one handler. */
const LOAD_TIMEOUT = 45_000;

export default async function runCompiled(options: CompiledOptions, runtime: Runtime): Promise<Handler> {
  const { programId, program, script, at, hasTrustedProxies, timeout } = options;
  const engine = runtime.once(Engine, () => new Engine(runtime));
  const programs = runtime.once(runCompiled, () => new Map<number, Loaded>());
  if (program !== null) {
    await engine.prepare(program, options.client);
    programs.set(programId, { program, scripts: await loadProgram(program) });
  }

  const application: Application = { value: null, engine, at, hasTrustedProxies, timeout, dropsEnv: false };
  let needsBody = (_exchange: Exchange): boolean => true;
  engine.addLoader(async () => {
    const loaded = programs.get(programId) as Loaded;
    const { dropsEnv, asksLength } = loaded.program;
    application.value = await evaluate(loaded.scripts[script], engine, at);
    application.dropsEnv = dropsEnv;
    // Access rules decide before the body comes, and leave it to stream to the next handler.
    if (ignoresBody(application.value)) needsBody = (exchange) => asksLength && exchange.request.bodyLength === -1;
  });

  return (exchange) => {
    if (exchange.request.body === null || !needsBody(exchange)) return serve(application, exchange);
    spoolBody(exchange, () => serve(application, exchange) || runHandlers(exchange));
    return true;
  };
}

function evaluate(script: () => Result, engine: Engine, at: Location): Promise<Value> {
  const job = new Job(engine, null, false, LOAD_TIMEOUT);
  const tooSlow = `it did not finish loading in ${LOAD_TIMEOUT / 1000} s`;
  let deadline: NodeJS.Timeout | undefined;
  return new Promise<Value>((resolve, reject) => {
    function* load(): Steps {
      try {
        resolve(checkHandler(yield script(), job));
      } catch (thrown) {
        const places = thrown instanceof RException ? thrown.places : [];
        const line = places.find(([file]) => file === toOctets(at.file))?.[1];
        reject(loadError(at, thrown instanceof TimedOut ? tooSlow : describeFailure(thrown), line));
      }
      return null;
    }
    job.enter();
    const result = drive(load());
    job.leave();
    if (result instanceof Wait) deadline = setTimeout(() => reject(loadError(at, tooSlow)), LOAD_TIMEOUT);
  }).finally(() => {
    clearTimeout(deadline);
    job.finish();
  });
}

function checkHandler(value: Value, job: Job): Value {
  if (job.acl !== null && job.acl !== value)
    raise(SCRIPT_ERROR, 'the result of acl is ignored; it must be the value of the handler');
  if (respondsTo(value, 'call')) return value;
  const { name } = realClassOf(value);
  raise(SCRIPT_ERROR, `a handler must respond to call, as a Proc does, but this one's value is ${name}`);
}

function loadError(at: Location, problem: string, line = at.line): ConfigError {
  const message = `the Ruby handler cannot be loaded: ${problem}`;
  return new ConfigError([{ severity: 'error', code: 'ruby-error', message, ...at, line: at.line && line }]);
}
