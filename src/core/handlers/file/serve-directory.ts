// `file.dir`. The path has been normalised, so appending it to the root cannot leave the root.
import type { Exchange } from '../../http/exchange.js';
import { toOctets } from '../../http/octets.js';
import { encodePath } from '../../http/url.js';
import { respondError, respondRedirect } from '../../pipeline/respond.js';
import type { Handler } from '../../pipeline/route.js';
import { findFile } from './file-cache.js';
import { type SendOptions, sendFile } from './send-file.js';

export interface DirectoryOptions extends SendOptions {
  root: string;
  index: string[];
  hideDotfiles: boolean;
}

export default function serveDirectory(options: DirectoryOptions): Handler {
  const root = toOctets(options.root).replace(/\/$/, '');
  const indexNames = options.index.map(toOctets);

  function serveIndex(exchange: Exchange, directory: string): boolean {
    for (const name of indexNames) if (serve(exchange, directory + name, name)) return true;
    return false;
  }

  /** `suffix` is what the file's name adds to the request's path. */
  function serve(exchange: Exchange, path: string, suffix: string): boolean {
    const file = findFile(path);
    if (file === 'missing') return false;
    if (file === 'forbidden') respondError(exchange, 403);
    else if (file === 'directory') redirectToDirectory(exchange, suffix);
    else sendFile(exchange, file, exchange.route.mime.forPath(path), options);
    return true;
  }

  return (exchange) => {
    const { prefix } = exchange.route;
    const rest = exchange.path.slice(prefix.endsWith('/') ? prefix.length - 1 : prefix.length);
    if (rest === '') {
      redirectToDirectory(exchange, '');
      return true;
    }
    if (options.hideDotfiles && /\/\.(?!well-known(\/|$))/.test(rest)) return false;
    return rest.endsWith('/') ? serveIndex(exchange, root + rest) : serve(exchange, root + rest, '');
  };
}

function redirectToDirectory(exchange: Exchange, suffix: string): void {
  respondRedirect(exchange, 301, `${encodePath(exchange.path + suffix)}/${exchange.query}`);
}
