// A WebSocket that is opened by an extended CONNECT has no key (RFC 8441 section 5). A backend that speaks HTTP/1.1 needs
// one, so we play the client's part in that exchange (RFC 6455 section 4.1).
import { createHash, randomBytes } from 'node:crypto';
import type { Fields } from '../http/fields.js';

const GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';

export function addWebSocketKey(request: Fields): void {
  request.set('sec-websocket-key', randomBytes(16).toString('base64'));
}

/** Takes the backend's answer to the key out of its response. False if that answer is wrong. */
export function takeWebSocketAccept(request: Fields, response: Fields): boolean {
  const accept = response.get('sec-websocket-accept');
  response.delete('sec-websocket-accept');
  return (
    accept ===
    createHash('sha1')
      .update(`${request.get('sec-websocket-key')}${GUID}`)
      .digest('base64')
  );
}
