// Paths and listeners that cannot do what they seem to be written for.
import type { Reporter } from '../../config/diagnostics.js';
import { describeLocation } from '../../config/tree.js';
import type { HostPlan, Plan, Step } from '../../feature-api/plan.js';
import type { ReverseProxyOptions } from '../../features/proxy/reverse-proxy.js';
import { traceUrl } from '../trace.js';

const LOOPBACK = /^(localhost|127(\.\d+){3}|::1)$/;
/** These may well be meant for a 404. */
const FOR_ERRORS = /^(error-doc|header\.)/;

export function reviewRoutes(plan: Plan, reporter: Reporter): void {
  for (const host of plan.hosts) {
    const inherited = new Set(host.fallback.steps.map((index) => identify(plan.steps[index])));
    for (const path of host.paths) {
      const steps = path.steps.map((index) => plan.steps[index]);
      const handlers = steps.filter(({ role }) => role === 'handler');
      const idle = steps.find(
        (step) => step.role !== 'logger' && !FOR_ERRORS.test(step.name) && !inherited.has(identify(step)),
      );
      if (
        handlers.length === 0 &&
        path.when === undefined &&
        idle !== undefined &&
        !steps.some(({ marks }) => marks?.answersAll)
      ) {
        reporter.warn(
          path.at,
          'no-handler',
          `this path has "${idle.name}" but no handler, so it answers 404. A path does not inherit the handlers of ` +
            'a shorter one: repeat them here, or write "respond: 404" if that is meant',
        );
      }
      // Any other handler before the proxy could be what ends the loop.
      const first = handlers.find(({ marks }) => marks?.serves === undefined);
      if (first?.name === 'proxy.reverse.url') reviewLoop(plan, host, first, reporter);
    }
  }
}

/** Plain HTTP on port 443 is sound behind something on this machine that ends TLS, or that sends a PROXY header. */
export function reviewPorts(plan: Plan, reporter: Reporter): void {
  for (const { address, tls, proxyProtocol, at } of plan.listeners) {
    if (address.type !== 'tcp' || address.port !== 443 || tls !== null) continue;
    if (proxyProtocol || LOOPBACK.test(address.host ?? '')) continue;
    reporter.warn(at, 'missing-ssl', 'browsers speak TLS to port 443, but this listener has no "ssl" attribute');
  }
}

/** Passing requests to another host or path of this server is sound. Passing them to the same step is not. */
function reviewLoop(plan: Plan, host: HostPlan, step: Step, reporter: Reporter): void {
  const { backends, forward } = step.options as ReverseProxyOptions;
  if (forward.commands.some((command) => 'name' in command && command.name === 'host')) return;
  for (const { origin, target } of backends) {
    const listener = plan.listeners.find(({ address, tls }) => {
      if ((tls !== null) !== (origin.scheme === 'https')) return false;
      if (address.type === 'unix' || origin.socketPath !== null)
        return address.type === 'unix' && address.path === origin.socketPath;
      return address.port === origin.port && isSameAddress(address.host, origin.host);
    });
    if (listener === undefined) continue;
    const url = `${origin.scheme}://${forward.preserveHost ? host.authority : origin.authority}${target}`;
    if (
      !URL.canParse(url) ||
      !traceUrl({ ...plan, listeners: [listener], quic: null }, new URL(url))?.steps.includes(step)
    )
      continue;
    reporter.warn(
      step.at,
      'proxy-loop',
      `${origin.name} is this server's own listener at ${describeLocation(listener.at, step.at)}, so each request ` +
        "comes back to this path; give the application's address",
    );
  }
}

function isSameAddress(listening: string | null, named: string): boolean {
  if (listening === null) return LOOPBACK.test(named);
  const address = named === 'localhost' ? '127.0.0.1' : named;
  return listening === named || listening === address || (listening === '0.0.0.0' && /^127[.\d]+$/.test(address));
}

function identify({ name, at }: Step): string {
  return JSON.stringify([name, at]);
}
