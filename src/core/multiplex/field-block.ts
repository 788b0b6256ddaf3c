// A header or trailer section as HPACK or QPACK has decoded it.

/** One decoded block. It is reused: take what you need before the next is decoded. */
export interface FieldBlock {
  /** Names and values in alternation. */
  readonly items: string[];
  length: number;
  /** As SETTINGS_MAX_HEADER_LIST_SIZE counts it, up to that limit. */
  size: number;
  /** A name or value holds something that HTTP forbids. */
  malformed: boolean;
  /** It passed the size limit, and `items` holds only its beginning. */
  oversized: boolean;
}

/** A field that has been read. It is checked once, when it arrives as a literal; a table entry keeps the verdict. */
export interface DecodedField {
  name: string;
  value: string;
  /** The field's size as a table counts it. It is stored so that decoding an indexed field need not touch its strings. */
  size: number;
  /** It is not 0 if the name or the value breaks RFC 9113 section 8.2.1. */
  faults: number;
}

/** What a table entry costs beyond its name and value (RFC 7541 section 4.1, RFC 9204 section 3.2.1). */
export const ENTRY_OVERHEAD = 32;

export function makeField(name: string, value: string, faults: number): DecodedField {
  return { name, value, size: name.length + value.length + ENTRY_OVERHEAD, faults };
}

/**
 * A few compressed bytes can stand for a huge head, so the heads of a connection's open streams may only average this,
 * in decoded bytes.
 */
export const HEAD_SHARE = 32 * 1024;
