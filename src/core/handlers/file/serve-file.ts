// `file.file`: one file for a path and everything below it.
import { toOctets } from '../../http/octets.js';
import { respondError } from '../../pipeline/respond.js';
import type { Handler } from '../../pipeline/route.js';
import { findFile } from './file-cache.js';
import { type SendOptions, sendFile } from './send-file.js';

export interface FileOptions extends SendOptions {
  path: string;
}

export default function serveFile(options: FileOptions): Handler {
  const path = toOctets(options.path);
  return (exchange) => {
    const file = findFile(path);
    if (file === 'missing') return false;
    if (typeof file === 'string') respondError(exchange, 403);
    else sendFile(exchange, file, exchange.route.mime.forPath(path), options);
    return true;
  };
}
