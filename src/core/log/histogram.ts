import { type Histogram, build } from 'hdr-histogram-js';

/** About 50 days, in microseconds. */
const LONGEST = 2 ** 42;

/** Durations in microseconds, to three significant digits, in a fixed 260 KB. */
export function createHistogram(): Histogram {
  return build({ bitBucketSize: 64, autoResize: false, highestTrackableValue: LONGEST, numberOfSignificantValueDigits: 3 });
}

export function recordDuration(histogram: Histogram, microseconds: number): void {
  histogram.recordValue(Math.min(microseconds, LONGEST));
}
