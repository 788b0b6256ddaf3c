import { listOf } from '../../config/collection-shapes.js';
import { GLOBAL, directive } from '../../config/directive.js';
import { seconds } from '../../config/quantities.js';
import type { Scope } from '../../config/scope.js';
import {
  type Shape,
  byKind,
  filePath,
  flag,
  integer,
  located,
  logTarget,
  refine,
  scalar,
  text,
} from '../../config/shapes.js';
import { planUser } from '../../feature-api/accounts.js';
import type { Feature, Planner } from '../../feature-api/feature.js';
import type { ProcessPlan } from '../../feature-api/plan.js';
import { CAN_REUSE_PORT } from '../../net/bind.js';
import { type Account, findUser } from '../../system/accounts.js';
import { usableCpus } from '../../system/cpu-count.js';
import { capabilities } from './capabilities.js';
import { shutdownTimeout } from './http2.js';
import { shutdownTimeout as http3Timeout } from './http3.js';

const MAX_WORKERS = 1024;
const LAST_CPU = 1023;
const DRAIN_SECONDS = 30;

const cpuRange: Shape<number[]> = scalar(
  `a CPU number from 0 to ${LAST_CPU}, or a rising range of them such as "0-3"`,
  { anyOf: [integer(0, LAST_CPU).schema, { type: 'string', pattern: '^\\d+-\\d+$' }] },
  (given) => {
    const [, from, to = from] = /^\+?(\d+)(?:-(\d+))?$/.exec(given) ?? [];
    const [first, last] = [Number(from), Number(to)];
    return first <= last && last <= LAST_CPU
      ? Array.from({ length: last - first + 1 }, (_, index) => first + index)
      : undefined;
  },
);

const numThreads = directive({
  name: 'num-threads',
  levels: GLOBAL,
  shape: byKind<number | number[]>({
    scalar: integer(1, MAX_WORKERS),
    sequence: refine(listOf(cpuRange), `a list of 1 to ${MAX_WORKERS} CPUs`, (ranges) => {
      const count = ranges.reduce((sum, { length }) => sum + length, 0);
      return count > 0 && count <= MAX_WORKERS ? ranges.flat() : undefined;
    }),
  }),
  help:
    "The number of worker processes; one for each CPU unless set, or fewer under a cgroup's CPU quota. " +
    'A list of CPU numbers, or of ranges such as "0-3", pins one worker to each, on Linux.',
});
const user = directive({
  name: 'user',
  levels: GLOBAL,
  shape: located(text),
  help: 'The user that the workers run as. A server that root starts uses nobody unless this is set.',
});
const pidFile = directive({
  name: 'pid-file',
  levels: GLOBAL,
  shape: filePath,
  help: "A file that holds the master's process id while it runs.",
});
const errorLog = directive({
  name: 'error-log',
  levels: GLOBAL,
  shape: logTarget,
  help: 'The file that errors are appended to, or "|" and a command to pipe them to; standard error unless set.',
});
const maxConnections = directive({
  name: 'max-connections',
  levels: GLOBAL,
  shape: integer(1),
  default: 1024,
  help:
    'The most connections served at once, divided evenly among the workers. Further ones wait to be accepted, and ' +
    'the error log says so.',
});
const tcpFastOpen = directive({
  name: 'tcp-fastopen',
  levels: GLOBAL,
  shape: integer(0, 2 ** 30),
  default: 4096,
  help: 'The length of the TCP Fast Open queue, on Linux; 0 turns it off.',
});
const tcpReusePort = directive({
  name: 'tcp-reuseport',
  levels: GLOBAL,
  shape: located(flag),
  origin: 'h2o-later',
  help:
    'Lets another server of the same user listen on the same TCP ports, so that it can take over from this one. ' +
    'It is OFF unless set, and needs Linux.',
});
const drainTimeout = directive({
  name: 'drain-timeout',
  levels: GLOBAL,
  shape: seconds,
  origin: 'h2o-ts',
  help:
    'Seconds that requests, streams and tunnels have to finish in a deploy or shutdown, before they are cut off. ' +
    'Unless set, it is 30, or the graceful-shutdown-timeout of HTTP/2 or HTTP/3 if that is longer, plus ' +
    'shutdown-delay.',
});
const shutdownDelay = directive({
  name: 'shutdown-delay',
  levels: GLOBAL,
  shape: located(seconds),
  origin: 'h2o-ts',
  help:
    'Seconds for which a server that is told to stop goes on serving, while its readiness paths fail, so that a load ' +
    'balancer can turn away first. They count toward drain-timeout. It is 0 unless set.',
});

export const processes: Feature = {
  title: 'Processes',
  directives: [
    numThreads,
    user,
    capabilities,
    pidFile,
    errorLog,
    maxConnections,
    tcpFastOpen,
    tcpReusePort,
    drainTimeout,
    shutdownDelay,
  ],
};

export function planProcess(global: Scope, planner: Planner, keepUser: boolean): ProcessPlan {
  const threads = global.get(numThreads) ?? (planner.inProcess ? 1 : Math.min(usableCpus(), MAX_WORKERS));
  if (planner.inProcess) reportProcessDirectives(global, planner);
  return {
    workers: planner.inProcess ? 1 : Array.isArray(threads) ? threads.length : threads,
    cpus: Array.isArray(threads) ? threads : null,
    user: planner.inProcess ? null : planWorkerUser(global, planner, keepUser),
    pidFile: global.get(pidFile) ?? null,
    errorLog: global.get(errorLog) ?? null,
    maxConnections: global.get(maxConnections),
    tcpFastOpen: global.get(tcpFastOpen),
    reusePort: planReusePort(global, planner),
    ...planStopping(global, planner),
  };
}

function planStopping(global: Scope, planner: Planner): Pick<ProcessPlan, 'drainTimeout' | 'shutdownDelay'> {
  const given = global.get(shutdownDelay);
  const delay = given?.value ?? 0;
  const timeout =
    global.get(drainTimeout) ?? Math.max(DRAIN_SECONDS, global.get(shutdownTimeout), global.get(http3Timeout)) + delay;
  if (given !== undefined && delay > 0 && delay >= timeout)
    planner.error(
      given.at,
      'invalid-value',
      `"shutdown-delay" counts toward "drain-timeout", so it must be less than ${timeout}`,
    );
  return { drainTimeout: timeout * 1000, shutdownDelay: delay * 1000 };
}

function planReusePort(global: Scope, planner: Planner): boolean {
  const given = global.get(tcpReusePort);
  if (given?.value && planner.checkFiles && !CAN_REUSE_PORT) {
    planner.error(
      given.at,
      'invalid-value',
      '"tcp-reuseport" needs Linux, with either the optional package koffi or Node 22.12 or later',
    );
  }
  return given?.value ?? false;
}

function planWorkerUser(global: Scope, planner: Planner, keepUser: boolean): Account | null {
  const named = global.get(user);
  const self = process.getuid?.();
  if (named !== undefined) {
    const account = planUser(named, planner);
    if (account === null || account.uid === self) return null;
    return self === 0
      ? account
      : (planner.error(named.at, 'cannot-switch-user', `only root can run the server as "${account.name}"`) ?? null);
  }
  if (self !== 0 || keepUser || !planner.checkFiles) return null;
  return (
    findUser('nobody') ??
    planner.error(global.at, 'unknown-user', 'there is no user "nobody" to run as; set "user"') ??
    null
  );
}

function reportProcessDirectives(global: Scope, planner: Planner): void {
  for (const {
    directive: { name },
    at,
  } of global.own<unknown>(numThreads, pidFile)) {
    planner.warn(at, 'no-effect', `"${name}" has no effect on a server that runs inside your process`);
  }
  const named = global.get(user);
  if (named !== undefined && findUser(named.value)?.uid !== process.getuid?.()) {
    planner.error(named.at, 'cannot-switch-user', 'a server that runs inside your process cannot change its user');
  }
}
