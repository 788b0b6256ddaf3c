// The dates and names of a certificate (RFC 5280 section 4.1). X509Certificate also decodes the key, which thousands of hosts cannot wait for.

export interface Leaf {
  /** Milliseconds since 1970. */
  from: number;
  to: number;
  /** In lower case, with addresses as a URL's host spells them. */
  names: string[];
}

interface Element {
  tag: number;
  content: Buffer;
}

const [VERSION, EXTENSIONS, UTC_TIME, DNS_NAME, IP_ADDRESS] = [0xa0, 0xa3, 0x17, 0x82, 0x87];
const SUBJECT_ALT_NAME = '551d11';

/** Undefined if the bytes are not a certificate. */
export function readLeaf(der: Buffer): Leaf | undefined {
  const fields = inside(inside(split(der)[0])[0]);
  const [from, to] = inside(fields[fields[0]?.tag === VERSION ? 4 : 3]).map(readTime);
  if (!Number.isFinite(from) || !Number.isFinite(to)) return undefined;
  const extensions = inside(inside(fields.find(({ tag }) => tag === EXTENSIONS))[0]).map(inside);
  const alternatives = inside(inside(extensions.find(([id]) => id?.content.toString('hex') === SUBJECT_ALT_NAME)?.at(-1))[0]);
  return { from, to, names: alternatives.flatMap(readName) };
}

export function spellAddress(bracketed: string): string {
  return URL.canParse(`http://${bracketed}`) ? new URL(`http://${bracketed}`).host : bracketed;
}

function inside(element: Element | undefined): Element[] {
  return element === undefined ? [] : split(element.content);
}

/** It stops at the first element that does not fit. */
function split(bytes: Buffer): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at + 2 <= bytes.length; ) {
    const lengthBytes = bytes[at + 1] > 0x80 ? bytes[at + 1] & 0x7f : 0;
    const start = at + 2 + lengthBytes;
    if (lengthBytes > 4 || start > bytes.length) break;
    const end = start + (lengthBytes === 0 ? bytes[at + 1] : bytes.readUIntBE(at + 2, lengthBytes));
    if (end > bytes.length) break;
    elements.push({ tag: bytes[at], content: bytes.subarray(start, end) });
    at = end;
  }
  return elements;
}

function readTime({ tag, content }: Element): number {
  const text = content.toString('latin1');
  const full = tag === UTC_TIME ? (text < '50' ? '20' : '19') + text : text;
  return /^\d{14}Z$/.test(full) ? Date.parse(full.replace(/^(....)(..)(..)(..)(..)/, '$1-$2-$3T$4:$5:')) : NaN;
}

function readName({ tag, content }: Element): string[] {
  if (tag === DNS_NAME) return [content.toString('latin1').toLowerCase()];
  if (tag !== IP_ADDRESS) return [];
  return [content.length === 4 ? content.join('.') : spellAddress(`[${content.toString('hex').replace(/.{4}(?!$)/g, '$&:')}]`)];
}
