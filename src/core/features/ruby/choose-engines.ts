// Compiles every Ruby handler that can be, and says of each other one why it needs the VM and what that costs.
import { formatLocation } from '../../config/diagnostics.js';
import { type Planner, part } from '../../feature-api/feature.js';
import type { Plan, Step } from '../../feature-api/plan.js';
import { loadBuiltIns } from './compiled/built-ins.js';
import type { Program } from './compiled/program.js';
import type runCompiled from './compiled/run-compiled.js';
import { compile } from './compiler/compile.js';
import { Refusal } from './compiler/refusal.js';
import { Requires, type Unit, changesPath } from './compiler/requires.js';
import { groupsOf } from './compiler/sharing.js';
import type { Source } from './compiler/source.js';
import type { VmOptions } from './run-in-vm.js';
import { HOW_TO_INSTALL, findRuby } from './vm/package.js';

/** What one VM adds to a worker's resident memory, in MB. docs/performance.md has the measurement. */
const VM_MEMORY = 110;
const RUN_COMPILED = new URL('./compiled/run-compiled.js', import.meta.url);

await loadBuiltIns(null);

/** A handler as it is first planned, which is for the VM. */
export interface Candidate {
  step: Step;
  source: Source;
  /** Its `mruby.compile`. */
  mayCompile: boolean;
}

export function chooseEngines(candidates: Candidate[], plan: Plan, planner: Planner): void {
  const pathChangers = candidates.filter(({ source }) => source.nodes.some(changesPath));
  const requires = new Requires(planner, (handler) => pathChangers.every(({ source }) => source === handler));
  const byUnit = new Map(candidates.map((candidate) => [requires.unitOf(candidate.source), candidate]));
  const candidateOf = (unit: Unit): Candidate => byUnit.get(unit) as Candidate;
  // A handler that a YAML alias repeats on its own is compiled once.
  const alone = new Map<Source, Program | Refusal>();

  groupsOf([...byUnit.keys()]).forEach(({ units, links }, programId) => {
    const forced = units.find((unit) => !candidateOf(unit).mayCompile);
    const { handler } = units[0];
    const outcome = forced
      ? new Refusal(forced.handler.script.at, 'mruby.compile is OFF')
      : ((units.length === 1 ? alone.get(handler) : undefined) ?? tryCompile(units));
    if (units.length === 1 && !forced) alone.set(handler, outcome);
    units.forEach((unit, index) => {
      const { step, mayCompile } = candidateOf(unit);
      if (!(outcome instanceof Refusal)) return useProgram(step, outcome, programId, index);
      const own = units.length === 1 || !mayCompile ? outcome : tryCompile([unit]);
      const isOwnFault = own instanceof Refusal && formatLocation(own.at) === formatLocation(outcome.at);
      const shared = `it shares ${links.get(unit)} with other Ruby, and at ${formatLocation(outcome.at)} ${outcome.message}`;
      const refusal = isOwnFault ? outcome : new Refusal(unit.handler.script.at, shared);
      // Where files are not looked at, a handler that requires one cannot be judged.
      const isJudged = planner.checkFiles || !units.some((each) => each.loadsUnknownCode);
      explainVm(step, mayCompile && isJudged ? refusal : null, plan, planner);
    });
  });
}

function tryCompile(units: Unit[]): Program | Refusal {
  try {
    return compile(units);
  } catch (error) {
    if (error instanceof Refusal) return error;
    if (error instanceof RangeError) return new Refusal(units[0].handler.script.at, 'it is too large to be compiled');
    throw error;
  }
}

function useProgram(step: Step, program: Program, programId: number, index: number): void {
  const { script, hasTrustedProxies, pool } = step.options as VmOptions;
  const options = {
    programId,
    program: index === 0 ? program : null,
    script: index,
    at: script.at,
    hasTrustedProxies,
    timeout: pool.timeout,
    client: index === 0 && program.makesRequests ? pool.client : null,
  };
  Object.assign(step, part<typeof runCompiled>(RUN_COMPILED, options), { marks: { ...step.marks, note: 'compiled' } });
}

/** `refusal` is null if there is nothing to explain. */
function explainVm(step: Step, refusal: Refusal | null, plan: Plan, planner: Planner): void {
  const reason = refusal?.message ?? 'mruby.compile is OFF';
  if (planner.checkFiles && findRuby() === null) {
    const cause = refusal === null ? reason : `at ${formatLocation(refusal.at)}, ${reason}`;
    planner.error(
      step.at,
      'ruby-missing',
      `this handler needs Ruby, which is not installed: ${HOW_TO_INSTALL}. It is not compiled: ${cause}`,
    );
  }
  if (refusal === null) return;
  const each = VM_MEMORY * (step.options as VmOptions).pool.threads;
  const { workers } = plan.process;
  const cost = `about ${each} MB in each worker${workers > 1 ? `, ${each * workers} MB for all ${workers}` : ''}`;
  const message = `this handler runs in the Ruby VM, which takes ${cost}: ${reason}`;
  step.marks = { ...step.marks, remark: { ...refusal.at, code: 'ruby-vm', message } };
}
