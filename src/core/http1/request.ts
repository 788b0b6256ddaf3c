// What a request head means: its authority, its framing, and the fate of the connection (RFC 9112 sections 3, 6 and 9).
import { namesTunnelEnd } from '../http/connect.js';
import type { Scheme } from '../http/connection-info.js';
import { expectsContinue } from '../http/early-response.js';
import { listMembers } from '../http/fields.js';
import { parseContentLength } from '../http/limits.js';
import { HttpError } from '../http/status.js';
import { parseAuthority, splitAbsoluteUrl } from '../http/url.js';
import type { RequestHead } from './head.js';

export interface RequestMeaning {
  authority: string;
  /** In origin form, or `*`. */
  target: string;
  /** -1 for chunked. */
  bodyLength: number;
  statesLength: boolean;
  keepAlive: boolean;
  expectsContinue: boolean;
  upgrade: string;
  /** The number of fields that the head had, and the lengths of their names and values. */
  fieldCount: number;
  textBytes: number;
}

/**
 * Takes the fields that it interprets out of `head.fields`, except Connection. Throws on anything ambiguous. `scheme`
 * is the connection's.
 */
export function interpretRequest(head: RequestHead, scheme: Scheme): RequestMeaning {
  const { fields } = head;
  let host: string | null = null;
  let length: string | null = null;
  let codings: string | null = null;
  let connection = '';
  let expect = '';
  let upgrade = '';
  let kept = 0;
  let textBytes = 0;
  const { count } = fields;
  for (let i = 0; i < count; i++) {
    const name = fields.nameAt(i);
    const value = fields.valueAt(i);
    textBytes += name.length + value.length;
    if (name === 'host') host = host === null ? value : refuse('more than one host header');
    else if (name === 'content-length')
      length = length === null ? value : refuse('more than one content-length header');
    else if (name === 'transfer-encoding') codings = codings === null ? value : `${codings},${value}`;
    else if (name === 'expect') expect = `${expect},${value}`;
    else if (name === 'upgrade') upgrade = upgrade === '' ? value : `${upgrade}, ${value}`;
    else {
      if (name === 'connection') connection = connection === '' ? value : `${connection},${value}`;
      fields.copyField(i, kept++);
    }
  }
  fields.truncate(kept);

  const modern = head.minor === 1;
  if (host === null && modern) refuse('no host header');
  if (host?.startsWith(':') === true) refuse('invalid host');
  const meaning: RequestMeaning = {
    authority: host ?? '',
    target: head.target,
    bodyLength: bodyLengthOf(length, codings, modern),
    statesLength: length !== null,
    keepAlive: modern,
    expectsContinue: modern && expect !== '' && expectsContinue(expect),
    upgrade: '',
    fieldCount: count,
    textBytes,
  };
  if (
    modern &&
    expect !== '' &&
    meaning.bodyLength !== 0 &&
    listMembers(expect).some((member) => member !== '100-continue')
  ) {
    throw new HttpError(417, 'unknown expectation');
  }
  if (connection === 'keep-alive') {
    meaning.keepAlive = true;
  } else if (connection !== '') {
    const options = listMembers(connection);
    meaning.keepAlive = !options.includes('close') && (modern || options.includes('keep-alive'));
    if (modern && options.includes('upgrade')) meaning.upgrade = upgrade;
  }
  if (head.method === 'CONNECT') interpretConnect(head.target, meaning);
  else if (head.target.charCodeAt(0) !== 0x2f) interpretTarget(head, meaning, scheme);
  return meaning;
}

function bodyLengthOf(length: string | null, codings: string | null, modern: boolean): number {
  if (codings === null) {
    const size = length === null ? 0 : parseContentLength(length);
    return size === -1 ? refuse('broken content-length header') : size;
  }
  if (length !== null) refuse('both content-length and transfer-encoding');
  if (!modern) refuse('transfer-encoding in an HTTP/1.0 request');
  return codings.toLowerCase() === 'chunked' ? -1 : refuse('unknown transfer-encoding');
}

/**
 * The target is a host and a port (RFC 9112 section 3.2.3). The client may send the tunnel's bytes before it has an
 * answer, so after a refusal they must not be read as another request.
 */
function interpretConnect(target: string, meaning: RequestMeaning): void {
  if (!namesTunnelEnd(target)) refuse('invalid request target');
  if (meaning.bodyLength !== 0) refuse('a CONNECT request has no body');
  meaning.authority = target;
  meaning.keepAlive = meaning.expectsContinue = false;
  meaning.upgrade = '';
}

/** An absolute target's authority replaces Host (RFC 9112 section 3.2.2). */
function interpretTarget({ method, target }: RequestHead, meaning: RequestMeaning, scheme: Scheme): void {
  if (method === 'OPTIONS' && target === '*') return;
  const url = splitAbsoluteUrl(target) ?? refuse('invalid request target');
  // The Host field must be valid even though it is not used, and a URL must have a host (RFC 9110 section 4.2.1).
  if (parseAuthority(meaning.authority) === null || url.authority.startsWith(':')) refuse('invalid host');
  // RFC 9110 section 7.4.
  if (url.scheme === 'https' && scheme !== 'https') throw new HttpError(421, 'an https URL was requested without TLS');
  meaning.authority = url.authority;
  meaning.target = url.target;
}

function refuse(message: string): never {
  throw new HttpError(400, message);
}
