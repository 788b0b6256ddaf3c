// The Huffman code of HPACK and QPACK (RFC 7541 appendix B). It is canonical, so the code lengths determine it.

const LENGTHS = new Uint8Array([
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28, 28, 28, 28, 28, 28,
  28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10,
  13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6,
  5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23,
  22, 23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20, 22, 22,
  23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23, 26, 26,
  20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27,
  27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27,
  27, 27, 27, 26, 30,
]);
const END_OF_STRING = 256;
const CODES = assignCodes();

// A step takes a state (an inner node of the code's tree) and four bits to: the next state, flags, and a symbol.
const [EMITS, MAY_END, FAILS] = [0x100, 0x200, 0x400];
const SYMBOL_SHIFT = 16;
const STEPS = buildSteps();

/**
 * Decodes into `out`, which must hold 8/5 of the input. Returns the length, or -1 if the code or its padding is bad.
 */
export function decodeHuffman(input: Buffer, start: number, end: number, out: Buffer): number {
  let step = MAY_END;
  let seen = 0;
  let length = 0;
  for (let at = start; at < end; at++) {
    step = STEPS[((step & 0xff) << 4) | (input[at] >> 4)];
    seen |= step;
    if ((step & EMITS) !== 0) out[length++] = step >> SYMBOL_SHIFT;
    step = STEPS[((step & 0xff) << 4) | (input[at] & 0xf)];
    seen |= step;
    if ((step & EMITS) !== 0) out[length++] = step >> SYMBOL_SHIFT;
  }
  return (seen & FAILS) === 0 && (step & MAY_END) !== 0 ? length : -1;
}

export function huffmanLength(octets: string): number {
  let bits = 0;
  for (let i = 0; i < octets.length; i++) bits += LENGTHS[octets.charCodeAt(i) & 0xff];
  return (bits + 7) >> 3;
}

/** Returns the offset after what it wrote. */
export function encodeHuffman(octets: string, out: Buffer, offset: number): number {
  let at = offset;
  let pending = 0;
  let bits = 0;
  for (let i = 0; i < octets.length; i++) {
    const symbol = octets.charCodeAt(i) & 0xff;
    // In pieces of at most 24 bits, so that they fit in 32 beside the 7 that may be pending.
    for (let left = LENGTHS[symbol]; left > 0;) {
      const take = Math.min(left, 24);
      left -= take;
      pending = (pending << take) | ((CODES[symbol] >>> left) & ((1 << take) - 1));
      for (bits += take; bits >= 8; bits -= 8) out[at++] = pending >>> (bits - 8);
    }
  }
  if (bits > 0) out[at++] = (pending << (8 - bits)) | (0xff >> bits);
  return at;
}

function assignCodes(): Int32Array {
  const codes = new Int32Array(LENGTHS.length);
  for (let length = 1, code = 0; length <= 30; length++, code *= 2) {
    for (let symbol = 0; symbol < LENGTHS.length; symbol++) if (LENGTHS[symbol] === length) codes[symbol] = code++;
  }
  return codes;
}

function buildSteps(): Int32Array {
  // Two children a node: above 0 an inner node, below 0 the complement of a symbol.
  const children = new Int16Array(512);
  for (let symbol = 0, nodes = 1; symbol < LENGTHS.length; symbol++) {
    let node = 0;
    for (let bit = LENGTHS[symbol] - 1; bit > 0; bit--)
      node = children[node * 2 + ((CODES[symbol] >> bit) & 1)] ||= nodes++;
    children[node * 2 + (CODES[symbol] & 1)] = ~symbol;
  }
  // Padding is at most seven 1 bits.
  const padding = new Set<number>();
  for (let node = 0; padding.size < 8; node = children[node * 2 + 1]) padding.add(node);
  const steps = new Int32Array(256 * 16);
  for (let index = 0; index < steps.length; index++) {
    let node = index >> 4;
    for (let bit = 3; bit >= 0; bit--) {
      node = children[node * 2 + ((index >> bit) & 1)];
      if (node >= 0) continue;
      steps[index] = ~node === END_OF_STRING ? FAILS : EMITS | (~node << SYMBOL_SHIFT);
      node = 0;
    }
    steps[index] |= node | (padding.has(node) ? MAY_END : 0);
  }
  return steps;
}
