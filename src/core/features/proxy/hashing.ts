// Rendezvous hashing: a client's key gives each backend a score, and the highest wins. When a backend goes, only its own
// clients move. The scores depend on nothing but the key and the backend's URL, so every worker and server agrees.
import type { Exchange } from '../../http/exchange.js';

export type HashSource = { from: 'address' } | { from: 'header' | 'cookie'; name: string };

/** The hash of the request's key, or null if it has none. */
export function hashRequest(exchange: Exchange, source: HashSource): number | null {
  const { headers } = exchange.request;
  const key =
    source.from === 'address'
      ? exchange.clientAddress()
      : source.from === 'header'
        ? headers.get(source.name)
        : findCookie(headers.joined('cookie', ';'), source.name);
  return key ? hashText(key) : null;
}

/** FNV-1a, of 32 bits. */
export function hashText(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return mix(hash);
}

/** With this formula, a backend has the highest score for a share of the keys that follows its weight. */
export function score(key: number, backend: number, weight: number): number {
  return -weight / Math.log((mix(key ^ backend) + 0.5) / 2 ** 32);
}

/** MurmurHash3's last step, which lets each bit of the input change every bit of the result. */
function mix(input: number): number {
  const first = Math.imul(input ^ (input >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return (second ^ (second >>> 16)) >>> 0;
}

function findCookie(cookies: string, name: string): string | undefined {
  const pair = cookies.split(';').find((each) => each.trimStart().startsWith(`${name}=`));
  return pair?.trim().slice(name.length + 1);
}
