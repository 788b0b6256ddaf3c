// Has the kernel give each QUIC packet to the worker that holds its connection.
//
// The sockets of one address form an SO_REUSEPORT group, in which a socket's number is the order in which it was bound.
// We call that number a lane. The first eight bytes of a connection ID that we issue name a lane, in a keyed form that
// looks random, since an observer must not be able to link a connection's IDs (RFC 9000 section 5.1). A classic BPF
// program reads the lane back, which needs no privilege. An ID that names no lane was chosen by a new client, and the
// program spreads those over the lanes that take new connections.
//
// The master attaches the program and the workers write the IDs, so a change to the form needs a new PROTOCOL.
import { createHmac } from 'node:crypto';
import { messageOf } from '../../system/errors.js';
import { AF_INET, SOL_SOCKET, SO_REUSEPORT } from '../../system/linux.js';
import { describeRefusal, trySocketOption } from '../../system/refused-calls.js';
import { openUdp, udpSystem } from './calls.js';

/** Some lanes, and the percentage of new connections that they get together. */
export interface LaneShare {
  lanes: number[];
  percent: number;
}

/** struct sock_filter. A jump gives the number of instructions to skip. */
type Instruction = [code: number, value: number, ifTrue?: number, ifFalse?: number];

const SO_ATTACH_REUSEPORT_CBPF = 51;
/** The machine has the registers A and X, and a few words of memory. Loads from the packet are big-endian. */
const [LOAD_WORD, LOAD_BYTE, STORE, LOAD_X_FROM_MEMORY, A_TO_X, X_TO_A] = [0x20, 0x30, 0x02, 0x61, 0x07, 0x87];
const [ADD, MULTIPLY, DIVIDE, MODULO, SHIFT_RIGHT, XOR_X] = [0x04, 0x24, 0x34, 0x94, 0x74, 0xac];
const [JUMP, IF_AT_LEAST, IF_ANY_BIT, RETURN_A] = [0x05, 0x35, 0x45, 0x16];
const LONG_HEADER = 0x80;
/** Where the destination's ID starts in each form of header: RFC 8999 section 5. */
const [LONG_ID_AT, SHORT_ID_AT] = [6, 1];
const MIX_SHIFT = 15;

export class Steering {
  private readonly factors: [number, number];

  constructor(secret: Buffer) {
    const key = createHmac('sha256', secret).update('steering').digest();
    this.factors = [key.readInt32BE(0) | 1, key.readInt32BE(4) | 1];
  }

  /** Rewrites the first four bytes of a random ID, so that it names `lane`. */
  stamp(id: Buffer, lane: number): void {
    id.writeInt32BE(lane ^ this.mix(id.readInt32BE(4)), 0);
  }

  laneOf(buffer: Buffer, idAt: number): number {
    return (buffer.readInt32BE(idAt) ^ this.mix(buffer.readInt32BE(idAt + 4))) >>> 0;
  }

  /** Steers the group that `fd` belongs to, which has `laneCount` sockets. The last share takes what is left. */
  attach(fd: number, laneCount: number, shares: LaneShare[]): void {
    const refusal = attachProgram(fd, [
      ...this.readLane(),
      [IF_AT_LEAST, laneCount, 1],
      [RETURN_A, 0],
      ...spread(shares),
    ]);
    if (refusal !== null) throw new Error(refusal);
  }

  private mix(word: number): number {
    const product = Math.imul(word, this.factors[0]);
    return Math.imul(product ^ (product >>> MIX_SHIFT), this.factors[1]);
  }

  /** Leaves in A what `laneOf` gives. */
  private readLane(): Instruction[] {
    const loadId = (at: number): Instruction[] => [
      [LOAD_WORD, at],
      [STORE, 0],
      [LOAD_WORD, at + 4],
    ];
    return [
      [LOAD_BYTE, 0],
      [IF_ANY_BIT, LONG_HEADER, 0, 4],
      ...loadId(LONG_ID_AT),
      [JUMP, 3],
      ...loadId(SHORT_ID_AT),
      [MULTIPLY, this.factors[0]],
      [A_TO_X, 0],
      [SHIFT_RIGHT, MIX_SHIFT],
      [XOR_X, 0],
      [MULTIPLY, this.factors[1]],
      [LOAD_X_FROM_MEMORY, 0],
      [XOR_X, 0],
    ];
  }
}

/** Why packets cannot be steered here, or null. It tries on a socket that is never bound. */
export function whyNoSteering(): string | null {
  const system = udpSystem();
  let fd: number;
  try {
    fd = openUdp(AF_INET);
  } catch (error) {
    return messageOf(error);
  }
  const refusal =
    trySocketOption(system, fd, 'SO_REUSEPORT', SOL_SOCKET, SO_REUSEPORT, 1) ?? attachProgram(fd, [[RETURN_A, 0]]);
  // A real kernel refuses a program that does not end.
  const pretends = refusal === null && attachProgram(fd, [[A_TO_X, 0]]) === null;
  system.close(fd);
  return pretends ? 'setsockopt SO_ATTACH_REUSEPORT_CBPF does nothing' : refusal;
}

/** Chooses a lane by the number in A, which follows from the client's ID. So a repeated packet goes the same way. */
function spread(shares: LaneShare[]): Instruction[] {
  const program: Instruction[] = [[A_TO_X, 0]];
  let taken = 0;
  for (const [index, { lanes, percent }] of shares.entries()) {
    const choice: Instruction[] = [[X_TO_A, 0], [DIVIDE, 100], [MODULO, lanes.length], ...lookUp(lanes)];
    if (index < shares.length - 1)
      program.push([X_TO_A, 0], [MODULO, 100], [IF_AT_LEAST, (taken += percent), 0, 1], [JUMP, choice.length]);
    program.push(...choice);
  }
  return program;
}

/** Returns `lanes[A]`, with one test for each run of consecutive lanes, since a program has room for only so many. */
function lookUp(lanes: number[]): Instruction[] {
  return lanes.flatMap((lane, index): Instruction[] => {
    if (lanes[index + 1] === lane + 1) return [];
    const test: Instruction[] = index === lanes.length - 1 ? [] : [[IF_AT_LEAST, index + 1, 2]];
    return [...test, [ADD, lane - index], [RETURN_A, 0]];
  });
}

function attachProgram(fd: number, program: Instruction[]): string | null {
  const system = udpSystem();
  // struct sock_fprog comes first, and points to the instructions after it.
  const memory = Buffer.allocUnsafeSlow(16 + program.length * 8).fill(0);
  memory.writeUInt16LE(program.length);
  memory.writeBigUInt64LE(BigInt(system.addressOf(memory) + 16), 8);
  for (const [index, [code, value, ifTrue = 0, ifFalse = 0]] of program.entries()) {
    memory.writeInt32LE(code | (ifTrue << 16) | (ifFalse << 24), 16 + index * 8);
    memory.writeInt32LE(value | 0, 20 + index * 8);
  }
  return system.setsockopt(fd, SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, memory, 16) === 0
    ? null
    : describeRefusal(system, 'setsockopt SO_ATTACH_REUSEPORT_CBPF');
}
