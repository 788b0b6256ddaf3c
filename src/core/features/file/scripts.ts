// Finds the script that a path names, and hands the request to that script's route.
import type { Runtime } from '../../feature-api/runtime.js';
import { findFile } from '../../files/file-cache.js';
import type { Exchange } from '../../http/exchange.js';
import { extensionOf } from '../../http/mime.js';
import type { Route } from '../../http/route.js';
import { runHandlers } from '../../pipeline/dispatch.js';
import { meetConditionsOf } from '../../pipeline/meet-conditions.js';
import { respondError } from '../../pipeline/respond.js';
import { fromOctets, toOctets } from '../../system/octets.js';
import { NO_SCRIPT, REFUSED, type ScriptOptions } from './script-options.js';

export interface FoundScript {
  /** Where the script's name ends in the path that was searched. */
  end: number;
  /** An index in `ScriptOptions.routes`, or REFUSED. */
  route: number;
}

const NO_HOST = { name: '', port: null, authority: '' };

export async function createScripts(options: ScriptOptions | null, runtime: Runtime): Promise<Scripts | null> {
  return (
    options && new Scripts(options, await Promise.all(options.routes.map((plan) => runtime.createRoute(plan, NO_HOST))))
  );
}

export class Scripts {
  private readonly extensions: Map<string, number>;
  private readonly others: number;
  /** The scripts' routes for each route that finds scripts. A host and each of its aliases has its own. */
  private readonly adopted = new WeakMap<Route, Route[]>();

  constructor(
    options: ScriptOptions,
    private readonly routes: Route[],
  ) {
    this.extensions = new Map(options.extensions);
    this.others = options.others;
  }

  /** Whether a file of this name must never be sent. */
  covers(path: string): boolean {
    return this.routeFor(path) !== NO_SCRIPT;
  }

  /**
   * The first segment of `path`, from the one that holds `from`, that is an existing script. What follows it is
   * PATH_INFO.
   */
  find(path: string, from: number): FoundScript | null {
    for (let end = from; end < path.length;) {
      const slash = path.indexOf('/', end + 1);
      end = slash === -1 ? path.length : slash;
      const name = slash === -1 ? path : path.slice(0, end);
      const route = this.routeFor(name);
      if (route === NO_SCRIPT) continue;
      const file = findFile(name);
      if (file === 'missing') return null;
      if (file !== 'directory') return { end, route: file === 'forbidden' ? REFUSED : route };
    }
    return null;
  }

  /** False if `find` finds nothing. `suffix` is what `path` adds to the request's own. */
  serve(exchange: Exchange, path: string, from: number, suffix: string): boolean {
    const found = this.find(path, from);
    if (found !== null) this.run(exchange, found, path, exchange.request.path + suffix);
    return found !== null;
  }

  /** `path` is the one that was searched, and `url` the request path that stands for it. */
  run(exchange: Exchange, { end, route }: FoundScript, path: string, url: string): void {
    if (route === REFUSED) return respondError(exchange, 403);
    const pathInfo = path.slice(end);
    const name = url.slice(0, url.length - pathInfo.length);
    if (meetConditionsOf(exchange, name)) return;
    exchange.request.script = { file: path.slice(0, end), name, pathInfo };
    exchange.route = this.routesUnder(exchange.route)[route];
    exchange.progress.nextHandler = 0;
    runHandlers(exchange);
  }

  private routesUnder(path: Route): Route[] {
    let routes = this.adopted.get(path);
    if (routes === undefined) this.adopted.set(path, (routes = this.routes.map((route) => adopt(route, path))));
    return routes;
  }

  private routeFor(path: string): number {
    const extension = extensionOf(path);
    const route = this.extensions.get(extension) ?? this.others;
    if (route !== NO_SCRIPT || isPlain(extension, path)) return route;
    return (this.extensions.get(looseExtension(path)) ?? NO_SCRIPT) === NO_SCRIPT ? NO_SCRIPT : REFUSED;
  }
}

/**
 * Removes from a script's route the gates that it inherits from its path, since the request has passed those already.
 */
function adopt(route: Route, path: Route): Route {
  return {
    ...route,
    host: path.host,
    variant: path.variant,
    handlers: route.handlers.filter((handler) => !path.handlers.includes(handler)),
  };
}

function isPlain(extension: string, path: string): boolean {
  for (let i = 0; i < extension.length; i++) {
    const code = extension.charCodeAt(i);
    if (code <= 0x20 || code === 0x3a || code >= 0x80) return false;
  }
  return path.charCodeAt(path.length - 1) !== 0x2e;
}

/**
 * FAT, SMB, NTFS and Apple's file systems also open `a.php` as `a.php.`, `a.php `, `a.php::$DATA`, or with look-alike
 * and invisible characters.
 */
function looseExtension(path: string): string {
  const name = fromOctets(path.slice(path.lastIndexOf('/') + 1).slice(0, 1024))
    .normalize('NFKC')
    .replace(/\p{Cf}|:.*/gsu, '');
  return toOctets(extensionOf(name.replace(/(?<![. ])[. ]+$/, '').toUpperCase()));
}
