// A limit that we set the peer, on bytes or on streams, and raise as they are consumed: RFC 9000 section 4.

/**
 * Whether it is worth a frame to raise `limit` to `possible`, when the peer has used `used` of it. That is so once a
 * quarter of the window has been consumed, and sooner the nearer the peer is to its limit. Waiting for a fixed share
 * would stall every stream when a few paused ones hold most of the connection's window.
 */
export function worthRaising(limit: number, possible: number, used: number): boolean {
  return possible > limit && (possible - limit) * 3 >= limit - used;
}
