import { type Histogram, build, decodeFromCompressedBase64, encodeIntoCompressedBase64 } from 'hdr-histogram-js';

/** About 50 days, in microseconds. */
const LONGEST = 2 ** 42;

/** Durations in microseconds, to three significant digits, in a fixed 260 KB. */
export function createHistogram(): Histogram {
  return build({ bitBucketSize: 64, autoResize: false, highestTrackableValue: LONGEST, numberOfSignificantValueDigits: 3 });
}

export function recordDuration(histogram: Histogram, microseconds: number): void {
  histogram.recordValue(Math.min(microseconds, LONGEST));
}

/** A histogram as text, to send to another process. */
export function encodeHistogram(histogram: Histogram): string {
  return encodeIntoCompressedBase64(histogram);
}

export function addHistograms(encoded: string[]): Histogram {
  const total = createHistogram();
  for (const text of encoded) total.add(decodeFromCompressedBase64(text, 64));
  return total;
}
