// The library's server: the same plan, services and engines as `h2o serve`, inside the caller's process.
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { ConfigError, formatDiagnostic } from '../config/diagnostics.js';
import type { Config } from '../config/tree.js';
import { type Plan, allListeners } from '../feature-api/plan.js';
import { Runtime } from '../feature-api/runtime.js';
import { type Service, type ServiceLink, closeServices, startServices } from '../feature-api/service.js';
import { type ErrorLog, openErrorLog } from '../logging/error-log.js';
import { loadConfig } from '../plan/load.js';
import { Instance } from './instance.js';
import { type Binding, bindListeners, releaseBindings } from './listeners.js';
import type { OwnSockets } from './quic/own-sockets.js';
import { removeSocketFile } from './socket-file.js';

export interface ServerOptions {
  /**
   * Receives the configuration's warnings and each line of the error log, unless `error-log` is set. They are dropped
   * otherwise.
   */
  onLog?: (line: string) => void;
}

export interface ServerAddress {
  /** Such as `http://127.0.0.1:8080/`, `unix:/path`, or for HTTP/3 `quic://127.0.0.1:8443/`. */
  readonly url: string;
  /** 0 for a Unix socket. */
  readonly port: number;
}

export interface Server {
  /** Checks the configuration, binds and starts serving. Rejects with a ConfigError if the configuration is bad. */
  listen(): Promise<ServerAddress[]>;
  /** Stops accepting, and resolves once the requests in flight have finished. */
  close(): Promise<void>;
}

/** `config` is an object with the keys of an h2o.conf, or the path of such a file. */
export function createServer(config: Config | string | URL, options: ServerOptions = {}): Server {
  let running: Promise<Running> | null = null;
  let closing: Promise<void> = Promise.resolve();
  return {
    async listen(): Promise<ServerAddress[]> {
      if (running !== null) throw new Error('the server is already listening');
      const attempt = (running = start(
        config instanceof URL ? fileURLToPath(config) : config,
        options.onLog ?? ((): void => {}),
      ));
      attempt.catch(() => running === attempt && (running = null));
      return (await attempt).addresses;
    },
    close(): Promise<void> {
      if (running !== null)
        closing = running.then(
          (server) => server.stop(),
          () => {},
        );
      running = null;
      return closing;
    },
  };
}

interface Running {
  addresses: ServerAddress[];
  stop(): Promise<void>;
}

async function start(config: Config | string, onLog: (line: string) => void): Promise<Running> {
  const { plan, diagnostics } = await loadConfig(config, { inProcess: true });
  if (plan === null) throw new ConfigError(diagnostics);
  const errorLog = await openErrorLog(plan.process.errorLog, onLog);
  for (const warning of diagnostics) errorLog.write(formatDiagnostic(warning));
  let services = new Map<string, Service>();
  let bindings: Binding[] = [];
  let udp: OwnSockets | undefined;
  let instance: Instance | null = null;
  const stop = async (): Promise<void> => {
    await instance?.stop(plan.process.drainTimeout, [...allListeners(plan).keys()]);
    udp?.close();
    for (const { file } of bindings) if (file !== null) removeSocketFile(file);
    await closeServices(services, (line) => errorLog.write(line));
    await errorLog.close();
  };
  try {
    bindings = await bindListeners(plan.listeners, plan.process);
    if (plan.quic !== null)
      udp = await (await import('./quic/own-sockets.js')).bindOwnSockets(plan.quic.listeners, bindings);
    const local = await startLocalServices(plan, errorLog);
    services = local.services;
    const runtime = new Runtime(plan, { log: (line) => errorLog.write(line), service: local.link });
    instance = new Instance(runtime, 0);
    await instance.prepare(udp?.assignment);
    await runtime.emit('start');
  } catch (error) {
    releaseBindings(bindings);
    await stop();
    throw error;
  }
  await instance.listen(bindings.map(({ listener, sockets }) => ({ listener, socket: sockets[0] })));
  return { addresses: [...bindings.map(({ url, port }) => ({ url, port })), ...(udp?.addresses ?? [])], stop };
}

async function startLocalServices(
  plan: Plan,
  errorLog: ErrorLog,
): Promise<{ services: Map<string, Service>; link(id: string): ServiceLink }> {
  const answerers = new Map<string, (message: unknown) => unknown>();
  const kept = new Map<string, unknown>();
  const services = await startServices(plan.services, (id) => ({
    user: null,
    kept,
    log: (line) => errorLog.write(line),
    ask: async (message) => (answerers.has(id) ? [await answerers.get(id)?.(message)] : []),
  }));
  const link = (id: string): ServiceLink => ({
    descriptors: services.get(id)?.descriptors?.() ?? [],
    state: services.get(id)?.state?.(),
    request: async (message) => services.get(id)?.answer?.(message),
    openStream(): PassThrough | null {
      const stream = services.get(id)?.receive ? new PassThrough() : null;
      if (stream !== null) services.get(id)?.receive?.(stream);
      return stream;
    },
    onAsk: (answer) => void answerers.set(id, answer),
  });
  return { services, link };
}
