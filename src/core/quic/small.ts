// V8 keeps small whole numbers unboxed. But one that was worked out from a fraction, an infinity or a 62-bit limit is
// boxed even if it is whole, and so in time is every field and variable that it reaches. That would cost an allocation
// for each offset into a packet, so sizes pass through here.

const LARGEST = 2 ** 30;

/** Rounds toward 0, and holds the result to 1 GiB. */
export function small(size: number): number {
  return (size < LARGEST ? size : LARGEST) | 0;
}
