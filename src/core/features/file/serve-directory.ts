// `file.dir`. The path has been normalised, so appending it to the root cannot leave the root.
import type { Runtime } from '../../feature-api/runtime.js';
import { findFile, findFileAt } from '../../files/file-cache.js';
import { type FilePath, joinPath } from '../../files/file-paths.js';
import type { Exchange } from '../../http/exchange.js';
import { escapeSpelling, spellPath, writtenPath } from '../../http/path-spelling.js';
import type { Handler } from '../../http/route.js';
import { encodePath } from '../../http/url.js';
import { redirect } from '../../pipeline/delegation.js';
import { reprocess } from '../../pipeline/dispatch.js';
import { meetConditionsOf } from '../../pipeline/meet-conditions.js';
import { respondError } from '../../pipeline/respond.js';
import { ownOctets, toOctets } from '../../system/octets.js';
import { type TreeOptions, hasDotfile, pathBelow } from './document-root.js';
import { hasCompressedCopy, sendPrecompressed } from './precompressed.js';
import { createScripts } from './scripts.js';
import { sendFile } from './send-file.js';

export interface DirectoryOptions extends TreeOptions {
  root: string;
  listing: boolean;
  /** `file.try` follows, and takes the directories that have no index. */
  hasFallback: boolean;
  /** Other keys in `paths` that name an index file and ask for a password, as octets. */
  guardedIndexes: string[];
}

export default async function serveDirectory(options: DirectoryOptions, runtime: Runtime): Promise<Handler> {
  // Equal results of `ownOctets` are one string, so `joinPath` compares two directories at once.
  const root = ownOctets(toOctets(options.root).replace(/\/$/, ''));
  const indexes = options.index.map(toOctets);
  const guarded = new Set(options.guardedIndexes);
  const scripts = await createScripts(options.scripts, runtime);
  const list = options.listing ? (await import('./list-directory.js')).listDirectory : null;

  function serveIndex(exchange: Exchange, rest: string): boolean {
    const directory = root + rest;
    if (scripts !== null && scripts.serve(exchange, directory, root.length, '')) return true;
    for (const name of indexes) {
      const path = directory + name;
      if (
        guarded.size > 0 && guarded.has(exchange.request.path + name)
          ? passToOwnPath(exchange, path, name)
          : serve(exchange, { directory, path, file: null }, name)
      )
        return true;
    }
    // As in H2O, this does not tell whether the directory exists.
    if (indexes.length === 0 && list === null && !options.hasFallback) {
      respondError(exchange, 403);
      return true;
    }
    if (list === null || findFile(directory) !== 'directory') return false;
    list(exchange, directory, options.hideDotfiles);
    return true;
  }

  function exists(exchange: Exchange, path: string): boolean {
    return findFile(path) !== 'missing' || hasCompressedCopy(exchange, path, options);
  }

  function passToOwnPath(exchange: Exchange, path: string, name: string): boolean {
    if (!exists(exchange, path)) return false;
    reprocess(exchange, {
      method: exchange.request.method,
      target: urlWith(exchange, name) + exchange.request.query,
      keepBody: true,
    });
    return true;
  }

  /** `suffix` is what the file's name adds to the request's path. */
  function serve(exchange: Exchange, joined: FilePath, suffix: string): boolean {
    const { path } = joined;
    if (scripts !== null) {
      if (scripts.serve(exchange, path, suffix === '' ? root.length : path.length - suffix.length - 1, suffix))
        return true;
      // A script may have been created since the search above. A file with a script's name is never sent, so that its
      // source cannot leak.
      if (scripts.covers(path)) return findFile(path) === 'directory' && redirectToDirectory(exchange, suffix);
    }
    if (suffix !== '' && exchange.route.variant !== null && exists(exchange, path))
      if (meetConditionsOf(exchange, exchange.request.path + suffix)) return true;
    if (sendPrecompressed(exchange, path, options)) return true;
    const file = findFileAt(joined);
    if (file === 'missing') return false;
    if (file === 'forbidden') respondError(exchange, 403);
    else if (file === 'directory') redirectToDirectory(exchange, suffix);
    else sendFile(exchange, file, file.typeIn(exchange.route.mime), options);
    return true;
  }

  return (exchange) => {
    const rest = pathBelow(exchange);
    if (rest === '') return redirectToDirectory(exchange, '');
    if (options.hideDotfiles && hasDotfile(rest)) return false;
    return rest.charCodeAt(rest.length - 1) === 0x2f
      ? serveIndex(exchange, rest)
      : serve(exchange, joinPath(root, rest), '');
  };
}

function redirectToDirectory(exchange: Exchange, suffix: string): true {
  redirect(exchange, 301, `${urlWith(exchange, suffix)}/${exchange.request.query}`);
  return true;
}

/** The request's path and `suffix`, for a URL. */
function urlWith(exchange: Exchange, suffix: string): string {
  const { target } = exchange.request;
  return escapeSpelling(spellPath(writtenPath(target))) + encodePath(suffix);
}
