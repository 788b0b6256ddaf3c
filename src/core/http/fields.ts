// Header and trailer fields, in order, as octet strings.

/** 1 for each byte that may stand in a token (RFC 9110 section 5.6.2). */
export const TOKEN_BYTES: Uint8Array = Uint8Array.from({ length: 256 }, (_, byte) => (isToken(String.fromCharCode(byte)) ? 1 : 0));

export function isToken(text: string): boolean {
  return /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/.test(text);
}

/** The lower-case members of a comma-separated list such as Connection's. */
export function listMembers(value: string): string[] {
  return value.toLowerCase().split(',').map(trimSpaces).filter((member) => member !== '');
}

/** Trims spaces and tabs alone: `trim` would also take 0xA0, which is part of many UTF-8 characters. */
export function trimSpaces(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && (text[start] === ' ' || text[start] === '\t')) start++;
  while (end > start && (text[end - 1] === ' ' || text[end - 1] === '\t')) end--;
  return text.slice(start, end);
}

/** Names passed to `get`, `getAll`, `has` and `delete` must be lower-case. */
export class Fields {
  /** Three items a field: lower-case name, value, and the name as it was spelt, which HTTP/1 keeps. */
  items: string[] = [];

  /** Adds a field of any origin. A bad name throws; control characters in the value become spaces. */
  add(name: string, value: string): void {
    if (!isToken(name)) throw new TypeError(`${JSON.stringify(name)} is not a valid header name`);
    this.items.push(name.toLowerCase(), cleanValue(value), name);
  }

  /** Adds a field that a parser has checked or that we made. `name` is lower-case. */
  addChecked(name: string, value: string, spelling: string = name): void {
    this.items.push(name, value, spelling);
  }

  /** Replaces every field of this name. */
  set(name: string, value: string): void {
    this.delete(name.toLowerCase());
    this.add(name, value);
  }

  /** The first value. */
  get(name: string): string | undefined {
    const { items } = this;
    for (let i = 0; i < items.length; i += 3) if (items[i] === name) return items[i + 1];
    return undefined;
  }

  getAll(name: string): string[] {
    const values: string[] = [];
    const { items } = this;
    for (let i = 0; i < items.length; i += 3) if (items[i] === name) values.push(items[i + 1]);
    return values;
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  delete(name: string): void {
    if (this.has(name)) this.retain((other) => other !== name);
  }

  /** Keeps only the fields that `keep` accepts. */
  retain(keep: (name: string, value: string) => boolean): void {
    const { items } = this;
    let length = 0;
    for (let i = 0; i < items.length; i += 3) {
      if (!keep(items[i], items[i + 1])) continue;
      items[length++] = items[i];
      items[length++] = items[i + 1];
      items[length++] = items[i + 2];
    }
    items.length = length;
  }

  forEach(visit: (name: string, value: string, spelling: string) => void): void {
    const { items } = this;
    for (let i = 0; i < items.length; i += 3) visit(items[i], items[i + 1], items[i + 2]);
  }

  clone(): Fields {
    const copy = new Fields();
    copy.items = this.items.slice();
    return copy;
  }
}

/** A character past 0xFF would be cut to its low byte, which may be a CR or LF, so such text is encoded first. */
function cleanValue(value: string): string {
  const octets = /[\u0100-\uffff]/.test(value) ? Buffer.from(value, 'utf8').toString('latin1') : value;
  return trimSpaces(octets.replace(/[\x00-\x08\x0a-\x1f\x7f]/g, ' '));
}
