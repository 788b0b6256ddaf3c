// Where a request goes, as plain data.
import { isIPv6 } from 'node:net';
import type { Scheme } from '../http/connection-info.js';
import { encodeOctet, parseAuthority } from '../http/url.js';

export interface Origin {
  scheme: Scheme;
  /** A lower-case name or an IP address, without brackets. */
  host: string;
  port: number;
  /** A Unix socket that stands in for host and port. */
  socketPath: string | null;
  /** The Host field. */
  authority: string;
  /** Such as `http://10.0.0.1:8080`, for messages and as a key. */
  name: string;
}

export interface Destination {
  origin: Origin;
  /** Path and query, fit for a request line. */
  target: string;
}

const URL_PARTS = /^(https?):\/\/(?:\[unix:([^\]\0]+)\]|([^/?#]+))([/?][^#]*)?(?:#.*)?$/is;
/** The size of `sun_path` on Linux, less its NUL. */
const MAX_SOCKET_PATH = 107;

/**
 * Reads `http[s]://HOST[:PORT][/path]` or `http[s]://[unix:/socket][/path]`, given as octets. Null if it is neither.
 */
export function parseUrl(url: string): Destination | null {
  const parts: (string | undefined)[] | null = URL_PARTS.exec(url);
  if (parts === null) return null;
  const [, spelling = '', socket, authority = '', rest = ''] = parts;
  const scheme = spelling.toLowerCase() as Scheme;
  const origin = socket === undefined ? networkOrigin(scheme, authority) : unixOrigin(scheme, socket);
  const target = (rest.startsWith('/') ? rest : `/${rest}`).replace(/[\x00-\x20\x7f-\xff]/g, encodeOctet);
  return origin === null || /[^\x21-\x7e]/.test(target) ? null : { origin, target };
}

/** `h2c://` is `http://` for a server that is known to speak HTTP/2. Any other URL is returned as it is. */
export function withoutH2c(url: string): string {
  return url.replace(/^h2c:/i, 'http:');
}

function networkOrigin(scheme: Scheme, authority: string): Origin | null {
  const parsed = parseAuthority(authority);
  if (parsed === null || parsed.port === 0) return null;
  const literal = parsed.host.startsWith('[');
  const host = literal ? parsed.host.slice(1, -1) : parsed.host;
  if (literal ? !isIPv6(host) : !/^[\w.-]{1,254}$/.test(host)) return null;
  const port = parsed.port ?? (scheme === 'https' ? 443 : 80);
  return { scheme, host, port, socketPath: null, authority, name: `${scheme}://${parsed.host}:${port}` };
}

function unixOrigin(scheme: Scheme, octets: string): Origin | null {
  if (octets.length > MAX_SOCKET_PATH) return null;
  const socketPath = Buffer.from(octets, 'latin1').toString();
  return {
    scheme,
    host: 'localhost',
    port: scheme === 'https' ? 443 : 80,
    socketPath,
    authority: 'localhost',
    name: `${scheme}://[unix:${socketPath}]`,
  };
}
