// What a field block means as the head of a response (RFC 9113 section 8.3.2). Whatever passes can be written as HTTP/1
// unchanged.
import { isConnectionField } from '../http/field-names.js';
import type { Fields } from '../http/fields.js';
import { MAX_FIELDS, parseContentLength } from '../http/limits.js';
import type { FieldBlock } from './field-block.js';

export interface ResponseHead {
  status: number;
  /** It is -1 if none was given. */
  contentLength: number;
}

/**
 * Fills in `head`, and adds every field but Content-Length to `fields` unless that is null. It returns what makes the
 * response malformed, or ''.
 */
export function readResponseHead(block: FieldBlock, head: ResponseHead, fields: Fields | null): string {
  const { items, length } = block;
  if (block.oversized || length > 2 * (MAX_FIELDS + 1)) return 'the head is too large';
  if (block.malformed) return 'invalid character in a header';
  if (length === 0 || items[0] !== ':status') return 'it does not begin with a status';
  const status = items[1] === '200' ? 200 : /^[1-9]\d\d$/.test(items[1]) ? Number(items[1]) : 0;
  // A stream cannot switch protocols (RFC 9113 section 8.6).
  if (status === 0 || status === 101) return 'invalid status';
  let contentLength = -1;
  for (let i = 2; i < length; i += 2) {
    const name = items[i];
    if (name === 'content-length') {
      const stated = parseContentLength(items[i + 1]);
      if (stated === -1 || (contentLength !== -1 && stated !== contentLength)) return 'broken content-length';
      contentLength = stated;
    } else if (name.charCodeAt(0) === 0x3a || isConnectionField(name)) {
      return `it may not have a ${name} header`;
    } else if (name !== 'te') {
      fields?.addChecked(name, items[i + 1]);
    }
  }
  head.status = status;
  head.contentLength = contentLength;
  return '';
}
