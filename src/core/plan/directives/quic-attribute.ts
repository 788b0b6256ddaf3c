// The `quic` attribute of `listen`, and the settings that a QUIC listener takes from it and from the directives.
import { record } from '../../config/collection-shapes.js';
import { bytes } from '../../config/quantities.js';
import type { Scope } from '../../config/scope.js';
import { type Located, type ValueOf, flag, integer } from '../../config/shapes.js';
import type { Planner } from '../../feature-api/feature.js';
import type { QuicTuning } from '../../feature-api/plan.js';
import { DEFAULT_QUIC_OPTIONS as USUAL, type QuicOptions } from '../../quic/options.js';
import * as http3 from './http3.js';
import { handshakeTimeout } from './requests.js';

const MAX_WINDOW_PACKETS = 10_000;
const MAX_TABLE = 1024 * 1024;

export const quicShape = record(
  {},
  {
    'amp-limit': integer(1, 65_535),
    'ecn': flag,
    'handshake-timeout-rtt-multiplier': integer(1),
    'jumpstart-default': integer(0, MAX_WINDOW_PACKETS),
    'jumpstart-max': integer(0, MAX_WINDOW_PACKETS),
    'max-initial-handshake-packets': integer(1),
    'max-streams-bidi': integer(1, 10_000),
    'max-udp-payload-size': bytes(1200, 65_527),
    'pacing': flag,
    'qpack-decoder-table-capacity': bytes(0, MAX_TABLE),
    'qpack-encoder-table-capacity': bytes(0, MAX_TABLE),
    'qpack-encoder-refine': flag,
    'respect-app-limited': flag,
    'retry': flag,
    'sndbuf': bytes(1, 2 ** 30),
    'rcvbuf': bytes(1, 2 ** 30),
  },
);

export const QUIC_HELP =
  'With "type: quic" or the quic attribute, the port is for HTTP/3 over UDP, and needs ssl. There, cc is cubic (the ' +
  'default) or reno, and initcwnd is the first congestion window in packets (10). The quic attribute takes ' +
  'amp-limit (3), ecn (ON), handshake-timeout-rtt-multiplier (400), jumpstart-default and jumpstart-max (0), ' +
  'max-initial-handshake-packets (1000), max-streams-bidi (100), max-udp-payload-size (1472), pacing (ON), ' +
  'qpack-decoder-table-capacity and qpack-encoder-table-capacity (16384), qpack-encoder-refine (ON), ' +
  'respect-app-limited (ON), retry (OFF, though it begins by itself under load), and sndbuf and rcvbuf (2 MiB).';

/** The attributes of `listen` that tune QUIC. */
export interface QuicAttributes {
  quic?: ValueOf<typeof quicShape>;
  cc?: Located<string>;
  initcwnd?: Located<number>;
}

/** A datagram must fit in a train of the socket's output. */
const MAX_DATAGRAM = 65_000;

export function planTuning({ quic = {}, cc, initcwnd }: QuicAttributes, global: Scope, planner: Planner): QuicTuning {
  const idleTimeout = global.get(http3.idleTimeout) * 1000;
  const inputWindow = Math.max(USUAL.streamWindow, global.get(http3.inputWindow));
  const wideStreams = global.get(http3.wideStreams);
  const maxStreams = quic['max-streams-bidi'] ?? USUAL.maxBidirectionalStreams;
  const maxDatagramSize = Math.min(MAX_DATAGRAM, quic['max-udp-payload-size'] ?? USUAL.maxDatagramSize);
  return {
    socket: {
      maxDatagramSize,
      segmentOutput: global.get(http3.gso),
      joinInput: false,
      sendBuffer: quic.sndbuf,
      receiveBuffer: quic.rcvbuf,
    },
    transport: {
      ...USUAL,
      idleTimeout,
      handshakeTimeout: global.get(handshakeTimeout) * 1000,
      handshakeTimeoutRtts: quic['handshake-timeout-rtt-multiplier'] ?? USUAL.handshakeTimeoutRtts,
      maxHandshakePackets: quic['max-initial-handshake-packets'] ?? USUAL.maxHandshakePackets,
      amplificationLimit: quic['amp-limit'] ?? USUAL.amplificationLimit,
      retry: quic.retry ?? USUAL.retry,
      maxBidirectionalStreams: maxStreams,
      // Uploads that nobody reads must not use up the window of those that are being read.
      connectionWindow:
        inputWindow * Math.min(wideStreams, maxStreams) +
        (maxStreams + USUAL.maxUnidirectionalStreams) * USUAL.streamWindow,
      maxDatagramSize,
      ecn: quic.ecn ?? USUAL.ecn,
      congestionControl: planCongestionControl(cc, planner),
      initialWindow: Math.min(MAX_WINDOW_PACKETS, initcwnd?.value ?? USUAL.initialWindow),
      pacing: quic.pacing ?? USUAL.pacing,
      respectAppLimited: quic['respect-app-limited'] ?? USUAL.respectAppLimited,
      jumpstartDefault: quic['jumpstart-default'] ?? USUAL.jumpstartDefault,
      jumpstartMax: quic['jumpstart-max'] ?? USUAL.jumpstartMax,
      delayAcks: global.get(http3.delayAcks),
    },
    engine: {
      idleTimeout,
      shutdownTimeout: global.get(http3.shutdownTimeout) * 1000,
      maxStreams,
      inputWindow,
      wideStreams,
      decoderTableCapacity: quic['qpack-decoder-table-capacity'] ?? 16_384,
      encoderTableCapacity: quic['qpack-encoder-table-capacity'] ?? 16_384,
      encoderRefines: quic['qpack-encoder-refine'] ?? true,
    },
  };
}

function planCongestionControl(cc: QuicAttributes['cc'], planner: Planner): QuicOptions['congestionControl'] {
  if (cc === undefined) return USUAL.congestionControl;
  if (cc.value === 'cubic' || cc.value === 'reno') return cc.value;
  planner.warn(cc.at, 'no-effect', `QUIC has no congestion control "${cc.value}", and uses ${USUAL.congestionControl}`);
  return USUAL.congestionControl;
}
