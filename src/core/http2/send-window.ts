// The rules for what the peer allows us to send, on either side of a connection (RFC 9113 section 6.9).
import { FLOW_CONTROL_ERROR, Http2Error, PROTOCOL_ERROR } from './errors.js';
import { MAX_31_BITS } from './frames.js';

/** Checks the increment of a WINDOW_UPDATE for the whole connection. */
export function checkIncrement(increment: number): number {
  if (increment === 0) throw new Http2Error(PROTOCOL_ERROR, 'a window update of 0');
  return increment;
}

/** The window after a change, which SETTINGS may make negative. It throws a connection error if that is too large. */
export function widenWindow(window: number, change: number): number {
  if (window + change > MAX_31_BITS) throw new Http2Error(FLOW_CONTROL_ERROR, 'a window that overflows');
  return window + change;
}
