// Transport parameters, which each end declares in its TLS handshake: RFC 9000 section 18.
import { QuicError, TRANSPORT_PARAMETER_ERROR } from '../errors.js';
import { MAX_STREAM_COUNT } from './frame-types.js';
import { MAX_ID_LENGTH, MIN_DATAGRAM, RESET_TOKEN_LENGTH, writeCounted } from './header.js';
import { Reader, copyOf, varintSize, writeVarint } from './varint.js';

/** A new one has the values that hold when a parameter is absent. */
export class Parameters {
  idleTimeout = 0;
  maxDatagramSize = 65_527;
  maxData = 0;
  /** The windows of the streams that the declaring end opens, that its peer opens, and that go one way. */
  ownStreamWindow = 0;
  peerStreamWindow = 0;
  oneWayStreamWindow = 0;
  maxBidirectional = 0;
  maxUnidirectional = 0;
  ackDelayExponent = 3;
  maxAckDelay = 25;
  activeIdLimit = 2;
  originalId: Buffer | null = null;
  resetToken: Buffer | null = null;
  preferredAddress: Buffer | null = null;
  sourceId: Buffer | null = null;
  retryId: Buffer | null = null;
}

type NamesOf<T> = { [K in keyof Parameters]: Parameters[K] extends T ? K : never }[keyof Parameters];
interface Rule<T> {
  readonly name: NamesOf<T>;
  /** Of a number, or of the length of bytes. */
  readonly least: number;
  readonly most: number;
}

const NUMBERS = new Map<number, Rule<number>>([
  [0x01, { name: 'idleTimeout', least: 0, most: Infinity }],
  [0x03, { name: 'maxDatagramSize', least: MIN_DATAGRAM, most: Infinity }],
  [0x04, { name: 'maxData', least: 0, most: Infinity }],
  [0x05, { name: 'ownStreamWindow', least: 0, most: Infinity }],
  [0x06, { name: 'peerStreamWindow', least: 0, most: Infinity }],
  [0x07, { name: 'oneWayStreamWindow', least: 0, most: Infinity }],
  [0x08, { name: 'maxBidirectional', least: 0, most: MAX_STREAM_COUNT }],
  [0x09, { name: 'maxUnidirectional', least: 0, most: MAX_STREAM_COUNT }],
  [0x0a, { name: 'ackDelayExponent', least: 0, most: 20 }],
  [0x0b, { name: 'maxAckDelay', least: 0, most: 2 ** 14 - 1 }],
  [0x0e, { name: 'activeIdLimit', least: 2, most: Infinity }],
]);

/** In a preferred address, the length of the connection ID stands after an IPv4 and an IPv6 address with ports. */
export const PREFERRED_ID_LENGTH_AT = 24;
const PREFERRED_FIXED = PREFERRED_ID_LENGTH_AT + 1 + RESET_TOKEN_LENGTH;

const BYTES = new Map<number, Rule<Buffer | null>>([
  [0x00, { name: 'originalId', least: 0, most: MAX_ID_LENGTH }],
  [0x02, { name: 'resetToken', least: RESET_TOKEN_LENGTH, most: RESET_TOKEN_LENGTH }],
  [0x0d, { name: 'preferredAddress', least: PREFERRED_FIXED + 1, most: PREFERRED_FIXED + MAX_ID_LENGTH }],
  [0x0f, { name: 'sourceId', least: 0, most: MAX_ID_LENGTH }],
  [0x10, { name: 'retryId', least: 0, most: MAX_ID_LENGTH }],
]);

const DISABLE_MIGRATION = 0x0c;
export const ABSENT_PARAMETERS: Readonly<Parameters> = new Parameters();
const scratch = Buffer.alloc(512);

export function encodeParameters(parameters: Parameters): Buffer {
  let at = 0;
  for (const [id, { name }] of NUMBERS) {
    const value = parameters[name];
    if (value === ABSENT_PARAMETERS[name]) continue;
    at = writeVarint(scratch, writeVarint(scratch, writeVarint(scratch, at, id), varintSize(value)), value);
  }
  for (const [id, { name }] of BYTES) {
    const value = parameters[name];
    if (value !== null) at = writeCounted(scratch, writeVarint(scratch, at, id), value);
  }
  return copyOf(scratch, 0, at);
}

export function decodeParameters(encoded: Buffer, fromServer: boolean): Parameters {
  const parameters = new Parameters();
  const list = new Reader(TRANSPORT_PARAMETER_ERROR).over(encoded, 0, encoded.length);
  const value = new Reader(TRANSPORT_PARAMETER_ERROR);
  const seen = new Set<number>();
  while (list.at < list.end) {
    const id = list.varint();
    const length = list.varint();
    value.over(encoded, list.skip(length), list.at);
    // Unknown ones are ignored. They may repeat, since those with 62 bits cannot be told apart here.
    if (id > 0x10) continue;
    if (seen.has(id)) refuse(`number ${id} is repeated`);
    seen.add(id);
    const [numeric, bytes] = [NUMBERS.get(id), BYTES.get(id)];
    if (numeric !== undefined) parameters[numeric.name] = within(numeric, value.varint());
    else if (bytes !== undefined) parameters[bytes.name] = value.bytes(within(bytes, length));
    if (value.at !== value.end) refuse(id === DISABLE_MIGRATION ? 'a flag has a value' : `number ${id} is too long`);
  }
  const { originalId, resetToken, preferredAddress: preferred, retryId } = parameters;
  if (!fromServer && (originalId ?? resetToken ?? preferred ?? retryId) !== null) refuse('one is for servers only');
  if (preferred !== null && preferred.length !== PREFERRED_FIXED + preferred[PREFERRED_ID_LENGTH_AT])
    refuse('the preferred address is malformed');
  return parameters;
}

function within(rule: { name: string; least: number; most: number }, value: number): number {
  if (value < rule.least || value > rule.most) refuse(`${rule.name} is out of range`);
  return value;
}

function refuse(why: string): never {
  throw new QuicError(TRANSPORT_PARAMETER_ERROR, `bad transport parameters: ${why}`);
}
