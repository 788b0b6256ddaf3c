// `file.try`: what is served when no `file.dir` of the path has the file.
import type { Runtime } from '../../feature-api/runtime.js';
import { findFile } from '../../files/file-cache.js';
import type { Exchange } from '../../http/exchange.js';
import { escapeSpelling, spellPathBelow, writtenPath } from '../../http/path-spelling.js';
import type { Handler } from '../../http/route.js';
import { encodeOctet, encodePath } from '../../http/url.js';
import { reprocess } from '../../pipeline/dispatch.js';
import { meetConditionsOf } from '../../pipeline/meet-conditions.js';
import { respondError } from '../../pipeline/respond.js';
import { toOctets } from '../../system/octets.js';
import { type TreeOptions, hasDotfile, pathBelow } from './document-root.js';
import { hasCompressedCopy, sendPrecompressed } from './precompressed.js';
import { createScripts } from './scripts.js';
import { sendFile } from './send-file.js';

export interface TryOptions extends TreeOptions {
  roots: string[];
  /** Each begins with `/` or `$path`, and may have a query. */
  candidates: string[];
  /**
   * The chosen file is routed again. An earlier handler may allow or deny by path, so it must see any file name that is
   * made from the client's path.
   */
  recheck: boolean;
}

/** Both are the text around each `$path`. */
interface Candidate {
  name: string[];
  query: string[] | null;
}

export default async function tryFiles(options: TryOptions, runtime: Runtime): Promise<Handler> {
  const roots = options.roots.map((root) => toOctets(root).replace(/\/$/, ''));
  const indexNames = options.index.map(toOctets);
  const candidates = options.candidates.map(parseCandidate);
  const scripts = await createScripts(options.scripts, runtime);

  function serve(exchange: Exchange, candidate: Candidate, below: string, root: string, name: string): boolean {
    const { request } = exchange;
    const path = root + name;
    const script = scripts?.find(path, root.length) ?? null;
    if (script === null && scripts?.covers(path) === true) return false;
    const file = script === null ? findFile(path) : null;
    if (file === 'directory' || (file === 'missing' && !hasCompressedCopy(exchange, path, options))) return false;
    const url = request.path.slice(0, request.path.length - below.length) + name;
    const stays = !(options.recheck && candidate.name.length > 1) && exchange.router.staysOnRoute(exchange, url);
    const pathInfoLength = script === null ? 0 : path.length - script.end;
    if (stays && meetConditionsOf(exchange, url.slice(0, url.length - pathInfoLength))) return true;
    if (candidate.query !== null)
      request.query = joinQueries(
        candidate.query.join(spellBelow(exchange).replace(/[^\w\-.~/%]/g, encodeOctet)),
        request.query,
      );
    if (!stays) {
      reprocess(exchange, {
        method: request.method,
        target: spellUrl(exchange, candidate, below, url) + request.query,
        keepBody: true,
      });
    } else if (script !== null) {
      scripts?.run(exchange, script, path, url);
    } else if (!sendPrecompressed(exchange, path, options)) {
      // The file is looked up again, because looking for its compressed copies may have evicted it from the cache.
      const plain = options.precompressed === false && file !== null ? file : findFile(path);
      if (typeof plain === 'string') respondError(exchange, plain === 'forbidden' ? 403 : 404);
      else sendFile(exchange, plain, exchange.route.mime.forPath(path), options);
    }
    return true;
  }

  return (exchange) => {
    const below = pathBelow(exchange);
    for (const candidate of candidates) {
      const name = candidate.name.length === 1 ? candidate.name[0] : candidate.name.join(below).replace(/\/{2,}/g, '/');
      // The path has no dot segments, but joining the candidate's text to it can make one.
      if (candidate.name.length > 1 && (/\/\.\.?(\/|$)/.test(name) || (options.hideDotfiles && hasDotfile(name))))
        continue;
      for (const root of roots) {
        if (serve(exchange, candidate, below, root, name)) return true;
        if (name.endsWith('/') && indexNames.some((index) => serve(exchange, candidate, below, root, name + index)))
          return true;
      }
    }
    return false;
  };
}

/** `$path` as the client spelt it. */
function spellBelow(exchange: Exchange): string {
  const { route } = exchange;
  const { target } = exchange.request;
  return escapeSpelling(spellPathBelow(writtenPath(target), route.prefix));
}

/** Encodes `url`, which was made from the candidate. Each `$path` in it keeps the client's spelling. */
function spellUrl(exchange: Exchange, candidate: Candidate, below: string, url: string): string {
  const prefix = exchange.request.path.slice(0, exchange.request.path.length - below.length);
  const made = prefix + candidate.name.join(below).replace(/\/{2,}/g, '/');
  const spelt = candidate.name.map(encodePath).join(spellBelow(exchange)).replace(/^\/+/, '/');
  // An index file's name may follow.
  return encodePath(prefix) + spelt + encodePath(url.slice(made.length));
}

function parseCandidate(text: string): Candidate {
  const [name, ...query] = toOctets(text).split('?');
  return {
    name: name.split('$path'),
    query:
      query.length === 0
        ? null
        : query
            .join('?')
            .replace(/[^!-~]/g, encodeOctet)
            .split('$path'),
  };
}

function joinQueries(added: string, kept: string): string {
  return kept.length > 1 ? `?${added}&${kept.slice(1)}` : `?${added}`;
}
