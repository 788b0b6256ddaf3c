// What the access log can show of a request's stream and of its QUIC connection.
import type { QuicInfo } from '../http/responder.js';
import type { Statistics } from '../quic/application.js';

/** The names of H2O's `http3.quic-stats`, and what each shows. */
const FIGURES: readonly (readonly [name: string, key: keyof Statistics])[] = [
  ['num-packets.received', 'packetsReceived'],
  ['num-packets.decryption-failed', 'packetsUndecryptable'],
  ['num-packets.sent', 'packetsSent'],
  ['num-packets.lost', 'packetsLost'],
  ['num-packets.ack-received', 'packetsAcked'],
  ['num-bytes.received', 'bytesReceived'],
  ['num-bytes.sent', 'bytesSent'],
  ['num-bytes.stream-data-sent', 'streamBytesSent'],
  ['num-bytes.stream-data-resent', 'streamBytesResent'],
  ['num-paths.promoted', 'migrations'],
  ['num-ptos', 'probeTimeouts'],
  ['rtt.minimum', 'minimumRtt'],
  ['rtt.smoothed', 'smoothedRtt'],
  ['rtt.variance', 'rttVariance'],
  ['rtt.latest', 'latestRtt'],
  ['cc.cwnd', 'congestionWindow'],
  ['cc.ssthresh', 'slowStartThreshold'],
  ['cc.num-loss-episodes', 'lossEpisodes'],
];

/** H2O shows this for a figure that has no value yet, such as the threshold during the first slow start. */
const NO_VALUE = 2 ** 32 - 1;

export function describeStream(streamId: number, statistics: Statistics): QuicInfo {
  const show = (value: number): number => (Number.isFinite(value) ? Math.round(value) : NO_VALUE);
  return {
    streamId,
    version: statistics.version,
    statistics: FIGURES.map(([name, key]) => `${name}=${show(statistics[key])}`).join(','),
  };
}
