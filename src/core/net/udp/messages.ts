// An array of `struct mmsghdr`, as recvmmsg and sendmmsg take it on 64-bit Linux, with all that its members point to.
// Offsets and sizes in this file are in words of four bytes, unless they are said to be bytes.
import { AF_INET, IPPROTO_IPV6 } from '../../system/linux.js';
import {
  IPPROTO_IP,
  IPV6_PKTINFO,
  IPV6_TCLASS,
  IP_PKTINFO,
  IP_TOS,
  SOL_UDP,
  UDP_GRO,
  UDP_SEGMENT,
  udpSystem,
} from './calls.js';
import { PEER_WORDS, type UdpPath } from './path.js';

/** struct mmsghdr */
const [NAME, NAME_LENGTH, VECTOR, VECTOR_COUNT, CONTROL, CONTROL_LENGTH, FLAGS, LENGTH] = [0, 2, 4, 6, 8, 10, 12, 14];
const HEADER_SIZE = 16;
/** Each message also has a socket address, one struct iovec, and room for three control messages. */
const [ADDRESS_AT, VECTOR_AT, CONTROL_AT, DETAIL_SIZE] = [0, 8, 12, 36];
/** struct cmsghdr */
const [LEVEL, TYPE, DATA] = [2, 3, 4];
const MSG_TRUNC = 0x20;
const ECN_BITS = 3;

export class Messages {
  /** What `describe` found: the ECN bits, and the size in bytes of each datagram that the kernel joined, or 0. */
  ecn = 0;
  segment = 0;
  private readonly words: Int32Array;
  private readonly address: number;

  constructor(readonly capacity: number) {
    const memory = Buffer.allocUnsafeSlow(capacity * (HEADER_SIZE + DETAIL_SIZE) * 4).fill(0);
    this.words = new Int32Array(memory.buffer);
    this.address = udpSystem().addressOf(memory);
    for (let index = 0; index < capacity; index++) {
      const header = index * HEADER_SIZE;
      const details = this.address + this.detailsOf(index) * 4;
      this.point(header + NAME, details + ADDRESS_AT * 4);
      this.point(header + VECTOR, details + VECTOR_AT * 4);
      this.point(header + CONTROL, details + CONTROL_AT * 4);
      this.words[header + VECTOR_COUNT] = 1;
    }
  }

  addressOf(index: number): number {
    return this.address + index * HEADER_SIZE * 4;
  }

  /** Makes a message ready to receive up to `size` bytes at the address `data`. */
  expect(index: number, data: number, size: number): void {
    this.setData(index, data, size);
    this.words[index * HEADER_SIZE + NAME_LENGTH] = PEER_WORDS * 4;
    this.words[index * HEADER_SIZE + CONTROL_LENGTH] = (DETAIL_SIZE - CONTROL_AT) * 4;
  }

  /** The bytes that were received. A datagram that did not fit counts as empty. */
  lengthOf(index: number): number {
    const header = index * HEADER_SIZE;
    return (this.words[header + FLAGS] & MSG_TRUNC) === 0 ? this.words[header + LENGTH] : 0;
  }

  /** Reads the addresses of a received message into `path`, and sets `ecn` and `segment`. */
  describe(index: number, path: UdpPath): void {
    const { words } = this;
    const target = path.words;
    const details = this.detailsOf(index);
    const isIpv4 = (words[details] & 0xffff) === AF_INET;
    for (let i = 0; i < (isIpv4 ? 2 : PEER_WORDS); i++) target[i] = words[details + ADDRESS_AT + i];
    // The flow label is no part of an address.
    if (!isIpv4) target[1] = 0;
    path.changed();
    this.ecn = this.segment = 0;
    const end = details + CONTROL_AT + (words[index * HEADER_SIZE + CONTROL_LENGTH] >> 2);
    for (let at = details + CONTROL_AT; at < end && words[at] > 0; at += ((words[at] + 7) >> 3) * 2) {
      const level = words[at + LEVEL];
      const type = words[at + TYPE];
      if (level === SOL_UDP) this.segment = type === UDP_GRO ? words[at + DATA] : 0;
      else if (type === (isIpv4 ? IP_TOS : IPV6_TCLASS)) this.ecn = words[at + DATA] & ECN_BITS;
      else if (isIpv4 && type === IP_PKTINFO) target[PEER_WORDS] = words[at + DATA + 1];
      else if (type === IPV6_PKTINFO) for (let i = 0; i < 4; i++) target[PEER_WORDS + i] = words[at + DATA + i];
    }
  }

  /**
   * Makes a message that sends `length` bytes from the address `data`. The kernel cuts them into datagrams of `segment`
   * bytes, unless that is 0. With `namesSource`, they leave from the path's own address.
   */
  compose(
    index: number,
    data: number,
    length: number,
    segment: number,
    ecn: number,
    path: UdpPath,
    namesSource: boolean,
  ): void {
    const { words } = this;
    const source = path.words;
    const details = this.detailsOf(index);
    const isIpv4 = (source[0] & 0xffff) === AF_INET;
    this.setData(index, data, length);
    for (let i = 0; i < PEER_WORDS; i++) words[details + ADDRESS_AT + i] = source[i];
    let at = details + CONTROL_AT;
    if (segment > 0) at = this.addControl(at, SOL_UDP, UDP_SEGMENT, 2, segment);
    if (ecn > 0) at = this.addControl(at, isIpv4 ? IPPROTO_IP : IPPROTO_IPV6, isIpv4 ? IP_TOS : IPV6_TCLASS, 4, ecn);
    if (namesSource && isIpv4) {
      words[at + DATA + 1] = source[PEER_WORDS];
      words[at + DATA + 2] = 0;
      at = this.addControl(at, IPPROTO_IP, IP_PKTINFO, 12, 0);
    } else if (namesSource) {
      for (let i = 1; i < 4; i++) words[at + DATA + i] = source[PEER_WORDS + i];
      words[at + DATA + 4] = 0;
      at = this.addControl(at, IPPROTO_IPV6, IPV6_PKTINFO, 20, source[PEER_WORDS]);
    }
    words[index * HEADER_SIZE + NAME_LENGTH] = isIpv4 ? 16 : PEER_WORDS * 4;
    words[index * HEADER_SIZE + CONTROL_LENGTH] = (at - details - CONTROL_AT) * 4;
  }

  /** Writes the header and the first word of a control message with `bytes` of data. Returns where the next goes. */
  private addControl(at: number, level: number, type: number, bytes: number, firstWord: number): number {
    const { words } = this;
    words[at] = DATA * 4 + bytes;
    words[at + 1] = 0;
    words[at + LEVEL] = level;
    words[at + TYPE] = type;
    words[at + DATA] = firstWord;
    return at + DATA + ((bytes + 7) >> 3) * 2;
  }

  private setData(index: number, data: number, length: number): void {
    const vector = this.detailsOf(index) + VECTOR_AT;
    this.point(vector, data);
    this.words[vector + 2] = length;
  }

  private point(at: number, address: number): void {
    this.words[at] = address | 0;
    this.words[at + 1] = address / 2 ** 32;
  }

  private detailsOf(index: number): number {
    return this.capacity * HEADER_SIZE + index * DETAIL_SIZE;
  }
}
