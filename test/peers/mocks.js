// The backends that stand behind one server. They note every request, and answer as the present case says.
import { chmodSync } from 'node:fs';
import { STATUS_CODES } from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { listen } from '../support/backends.js';
import { makeCertificate } from '../support/certificates.js';
import { startApplication } from '../support/fastcgi.js';

const BACKEND_TEXT = 'from the backend';

let certificate;

/**
 * Starts the mocks until `owner` is torn down. `names` has their addresses, by placeholder. `prepare(answers)` sets the
 * answers to the next requests, of which the last is repeated, and gives the list in which those requests will be
 * noted.
 */
export async function startMocks(owner, directory) {
  let answers = [];
  let received = [];
  const answerTo = (request) => answers[Math.min(received.push(request), answers.length) - 1] ?? {};
  const speakHttp = (name) => (socket) => serveHttp(socket, name, answerTo);
  const { cert, key, ssl } = await (certificate ??= makeCertificate());
  const path = join(directory, 'backend.sock');
  const [backend, other, secure, , application] = await Promise.all([
    listen(owner, net.createServer({ noDelay: true }, speakHttp('BACKEND'))),
    listen(owner, net.createServer({ noDelay: true }, speakHttp('OTHER'))),
    listen(owner, tls.createServer({ cert, key, maxVersion: 'TLSv1.2' }, speakHttp('SECURE'))),
    listen(owner, net.createServer(speakHttp('SOCKET')), 'http', { path }),
    startApplication(owner, (call) => serveFastCgi(call, answerTo)),
  ]);
  chmodSync(path, 0o777);
  return {
    names: {
      BACKEND: backend.authority,
      OTHER: other.authority,
      SECURE: `localhost:${secure.port}`,
      SOCKET: path,
      FASTCGI: String(application.connect),
      SECURE_CA: ssl['certificate-file'],
    },
    prepare(next) {
      answers = next;
      return (received = []);
    },
  };
}

function serveHttp(socket, name, answerTo) {
  let input = '';
  let count = 0;
  let upgraded = false;
  socket
    .on('error', () => {})
    .on('data', (data) => {
      if (upgraded) return void socket.write(data);
      input += data.toString('latin1');
      for (let request; (request = parseRequest(input)) !== null;) {
        input = input.slice(request.size);
        const { line, fields, body, trailers = '', proxyLine } = request;
        const facts = {
          body,
          trailers,
          'proxy-line': proxyLine,
          'reused': ++count > 1,
          'resumed': socket.isSessionReused?.(),
        };
        const answer = answerTo({ line: `${name} ${line}`, parts: { ...fields, ...facts } });
        if (answer.silent) return;
        upgraded = answer.status === 101;
        socket[answer.close ? 'end' : 'write'](
          answer.raw ?? formatResponse(answer, line.startsWith('HEAD ')),
          'latin1',
        );
      }
    });
}

/** Gives the first request in `input` and its size, or null while it is not whole. */
function parseRequest(input) {
  const head = /^(?:(PROXY .*?)\r\n)?([^\r]+) HTTP\/1\.1\r\n((?:[^\r]+\r\n)*)\r\n/.exec(input);
  if (head === null) return null;
  const fields = {};
  for (const [, given, value] of head[3].matchAll(/([^:]+): *([^\r]*)\r\n/g)) {
    const name = given.toLowerCase();
    fields[name] = name in fields ? `${fields[name]}\n${value}` : value;
  }
  const start = head[0].length;
  const end = start + Number(fields['content-length'] ?? 0);
  const rest =
    'transfer-encoding' in fields
      ? parseChunks(input, start)
      : input.length < end
        ? null
        : { body: input.slice(start, end), size: end };
  return rest && { proxyLine: head[1], line: head[2], fields, ...rest };
}

function parseChunks(input, start) {
  let body = '';
  for (let at = start, lineEnd; (lineEnd = input.indexOf('\r\n', at)) !== -1;) {
    const length = parseInt(input.slice(at, lineEnd), 16);
    if (length === 0) {
      const end = input.indexOf('\r\n\r\n', lineEnd);
      return end === -1 ? null : { body, trailers: input.slice(lineEnd + 2, end + 2), size: end + 4 };
    }
    body += input.slice(lineEnd + 2, lineEnd + 2 + length);
    at = lineEnd + length + 4;
  }
  return null;
}

function formatResponse({ status = 200, headers = {}, body = BACKEND_TEXT, chunked = false }, headOnly) {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Other'}\r\n${formatFields(headers)}`;
  if ([101, 204, 304].includes(status)) return `${head}\r\n`;
  if (chunked)
    return (
      `${head}Transfer-Encoding: chunked\r\n\r\n` +
      `${headOnly ? '' : `${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`}`
    );
  return `${head}Content-Length: ${body.length}\r\n\r\n${headOnly ? '' : body}`;
}

const usedSockets = new WeakSet();

function serveFastCgi({ socket, variables, body: upload, reply }, answerTo) {
  const parts = { ...variables, body: upload.toString('latin1'), reused: usedSockets.has(socket) };
  usedSockets.add(socket);
  const {
    silent,
    raw,
    status = 200,
    headers = {},
    body = BACKEND_TEXT,
  } = answerTo({ line: `FASTCGI ${variables.REQUEST_METHOD} ${variables.REQUEST_URI}`, parts });
  if (!silent) reply(raw ?? `Status: ${status} ${STATUS_CODES[status]}\r\n${formatFields(headers)}\r\n${body}`);
}

function formatFields(headers) {
  return Object.entries(headers)
    .flatMap(([name, values]) => [values].flat().map((value) => `${name}: ${value}\r\n`))
    .join('');
}
