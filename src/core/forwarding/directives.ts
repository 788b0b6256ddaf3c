// The `proxy.*` directives that say how a request is passed on, whether to a backend or to a URL that is followed.
import { EVERY_LEVEL, GLOBAL, directive } from '../config/directive.js';
import { milliseconds } from '../config/quantities.js';
import type { Scope } from '../config/scope.js';
import { flag } from '../config/shapes.js';
import type { Planner } from '../feature-api/feature.js';
import { headerCommandDirectives } from '../feature-api/header-directives.js';
import { sendServerName } from '../feature-api/server-name-directive.js';
import { ioTimeout, planClient } from './client-directives.js';
import type { ForwardOptions } from './options.js';

export const preserveHost = directive({
  name: 'proxy.preserve-host',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  help: "Sends the request's own Host to the backend, in place of the host in the backend's URL.",
});
export const emitForwarded = directive({
  name: 'proxy.emit-x-forwarded-headers',
  levels: GLOBAL,
  shape: flag,
  default: true,
  help:
    "Adds the peer's address to X-Forwarded-For, and sets X-Forwarded-Proto. With OFF, X-Forwarded-For passes as " +
    'the client sent it.',
});
export const preserveProto = directive({
  name: 'proxy.preserve-x-forwarded-proto',
  levels: GLOBAL,
  shape: flag,
  default: false,
  help: "Passes on the client's X-Forwarded-Proto, and adds none of our own. Use it only behind another proxy.",
});
export const emitVia = directive({
  name: 'proxy.emit-via-header',
  levels: GLOBAL,
  shape: flag,
  default: true,
  help: 'Adds this server to the Via header of requests.',
});
export const proxyProtocol = directive({
  name: 'proxy.proxy-protocol',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  help:
    'Begins each connection to a backend with a PROXY line (version 1) that names the client. Each request then has ' +
    'a connection of its own.',
});
export const forwardClose = directive({
  name: 'proxy.forward.close-connection',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  origin: 'h2o-later',
  help: "Closes an HTTP/1 client's connection after a response with which the backend closes its own.",
});
export const websocket = directive({
  name: 'proxy.websocket',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  help: 'Passes WebSocket handshakes to the backend, and then carries bytes both ways.',
});
export const websocketTimeout = directive({
  name: 'proxy.websocket.timeout',
  levels: EVERY_LEVEL,
  shape: milliseconds(0),
  default: 300_000,
  help: 'How long a WebSocket or other tunnel may be idle, in milliseconds.',
});
export const tunnel = directive({
  name: 'proxy.tunnel',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  origin: 'h2o-later',
  help:
    'Like proxy.websocket, for any Upgrade protocol but HTTP and TLS themselves. ' +
    'A tunnel may be idle for proxy.timeout.io, unless proxy.websocket or its timeout is set.',
});
export const headerCommands = headerCommandDirectives('proxy.header', 'the request to the backend', { timed: false });

/**
 * The options of `forwardToUrl`, from the global level alone, whichever scope is given.
 * What is meant for our own backends stays out: header commands, the client's Host, the PROXY line and upgrades.
 */
export function planForwarding(scope: Scope, planner: Planner): ForwardOptions {
  if (scope.parent !== null) return planForwarding(scope.parent, planner);
  const client = planClient(scope, planner);
  return {
    ...planRelay(scope, planner),
    client,
    preserveHost: false,
    proxyProtocol: false,
    forwardClose: false,
    commands: [],
    upgrades: 'none',
  };
}

export function planRelay(scope: Scope, planner: Planner): ForwardOptions {
  const client = planClient(scope, planner);
  if (scope.get(proxyProtocol)) client.keepAliveTimeout = 0;
  return {
    client,
    preserveHost: scope.get(preserveHost),
    emitForwarded: scope.get(emitForwarded),
    preserveForwardedProto: scope.get(preserveProto),
    emitVia: scope.get(emitVia),
    proxyProtocol: scope.get(proxyProtocol),
    forwardClose: scope.get(forwardClose),
    hidesServer: scope.get(sendServerName) === 'OFF',
    commands: scope
      .inherited(...headerCommands)
      .flatMap((entry) => entry.value)
      .map(({ command }) => command),
    upgrades: scope.get(tunnel) ? 'any' : scope.get(websocket) ? 'websocket' : 'none',
    tunnelTimeout:
      scope.get(websocket) || scope.find(websocketTimeout) ? scope.get(websocketTimeout) : scope.get(ioTimeout),
  };
}
