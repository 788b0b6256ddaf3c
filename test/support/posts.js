// POSTs that must each run exactly once.
import http2 from 'node:http2';
import { connectHttp3 } from './http3.js';

/**
 * Sends POSTs with ids that never repeat, and holds them against those that the application ran.
 * `statusOf` gives the status that a version of the application answers with.
 */
export function createLedger(statusOf = () => 200) {
  const [sent, errors, versions] = [[], [], new Set()];
  return {
    versions,
    async post(send) {
      const id = `id-${sent.length}`;
      sent.push(id);
      try {
        const { status, text } = await send(id);
        const answer = text.startsWith('{') ? JSON.parse(text) : {};
        if (status !== statusOf(answer.version) || answer.id !== id) errors.push(`${id}: ${status}`);
        else versions.add(answer.version);
      } catch (error) {
        errors.push(`${id}: ${error.message}`);
      }
    },
    audit(ran) {
      const seen = new Set();
      const twice = ran.filter((id) => seen.has(id) || !seen.add(id));
      return { errors, lost: sent.filter((id) => !seen.has(id)), twice };
    },
  };
}

/** It moves to a new connection on GOAWAY, and resends only what HTTP/2 says was refused (RFC 9113 section 8.7). */
export function http2Sender(t, url, { requestsPerConnection = Infinity } = {}) {
  let session = null;
  let sent = 0;
  t.teardown(() => session?.destroy());
  return async function send(body, resent = false) {
    if (++sent % requestsPerConnection === 0) session?.close();
    if (session === null || session.closed || session.destroyed)
      session = http2.connect(url, { rejectUnauthorized: false }).on('error', () => {});
    const stream = session.request({ ':method': 'POST', ':path': '/' }).end(body);
    let status;
    stream.on('response', (fields) => (status = fields[':status']));
    try {
      const text = Buffer.concat(await stream.toArray()).toString();
      return { status, text };
    } catch (error) {
      if (stream.rstCode === http2.constants.NGHTTP2_REFUSED_STREAM && !resent) return send(body, true);
      throw error;
    }
  };
}

/** The same over HTTP/3, which says so with GOAWAY or H3_REQUEST_REJECTED (RFC 9114 section 4.1.1). */
export function http3Sender(t, url, { requestsPerConnection = Infinity } = {}) {
  const open = new Set();
  let [connection, sent] = [null, 0];
  t.teardown(() => open.forEach((each) => each.close()));
  return async function send(body, resent = false) {
    if (++sent % requestsPerConnection === 0) connection?.close();
    if (connection === null || connection.client.retired) {
      const made = (connection = await connectHttp3(url));
      open.add(made);
      made.closed.then(() => open.delete(made));
    }
    return connection.request('/', { method: 'POST', body }).catch((error) => {
      if (error.unprocessed && !resent) return send(body, true);
      throw error;
    });
  };
}
