// `task`: a block that runs beside its caller, and may outlive its request. h2o/scheduler.rb has the same for the VM.
import { logError } from '../../../pipeline/log-error.js';
import { TimedOut } from '../objects/budget.js';
import { KERNEL } from '../objects/classes.js';
import { ARGUMENT_ERROR, RUNTIME_ERROR, raise } from '../objects/exceptions.js';
import { method, methodsOf } from '../objects/methods.js';
import type { RProc } from '../objects/proc.js';
import type { Value } from '../objects/values.js';
import { type Steps, drive } from '../objects/wait.js';
import { type Job, currentJob } from './job.js';
import { describeFailure } from './rack.js';

const MAX_TASKS = 2048;

export const taskFunction = methodsOf<Value>(KERNEL, {
  task: method(0, (_self, _args, block) => start(block), { isPrivate: true }),
});

/** Returns once the block has ended, or waits. */
function start(block: RProc | null): null {
  if (block === null) raise(ARGUMENT_ERROR, 'no block given');
  const caller = currentJob();
  if (caller.engine.tasks >= MAX_TASKS) raise(RUNTIME_ERROR, `${MAX_TASKS} tasks are running already`);
  const job = caller.branch();
  job.runInside(() => drive(run(job, caller, block)));
  return null;
}

function* run(job: Job, caller: Job, block: RProc): Steps {
  const { engine, exchange, request } = job;
  engine.tasks++;
  try {
    yield block.call([]);
  } catch (thrown) {
    // Until it first waits, a task spends its caller's time.
    if (thrown instanceof TimedOut && job.outer === caller) throw thrown;
    const problem = thrown instanceof TimedOut ? 'it ran for more than mruby.timeout' : describeFailure(thrown);
    if (exchange !== null && !request.isFinished) logError(exchange, 'ruby', `a task failed: ${problem}`);
    else engine.report(0, `a task failed: ${problem}`);
  } finally {
    engine.tasks--;
    job.postpone(() => job.finish());
  }
  return null;
}
