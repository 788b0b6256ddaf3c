// What a connection counts, for logs and for its own limits.

export class Counters {
  packetsReceived = 0;
  packetsUndecryptable = 0;
  packetsSent = 0;
  packetsLost = 0;
  packetsAcked = 0;
  bytesReceived = 0;
  bytesSent = 0;
  streamBytesSent = 0;
  streamBytesResent = 0;
  probeTimeouts = 0;
  keyUpdates = 0;
  migrations = 0;
  lossEpisodes = 0;
}
