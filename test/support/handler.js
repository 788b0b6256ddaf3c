import { join } from 'node:path';
import { tempDir } from './files.js';

const handlers = (globalThis.testHandlers ??= []);

/** The directives that make a server in this process answer with `handler`, a function of the test's own. */
export function handledBy(handler) {
  const source = `export default globalThis.testHandlers[${handlers.push(handler) - 1}];`;
  return { 'js.handler-file': join(tempDir({ 'handler.mjs': source }), 'handler.mjs') };
}

/** Answers with the request's body. */
export const echo = handledBy(async (request) => ({ body: await request.bytes(Infinity) }));

/** A promise, with the function that resolves it as `open`. */
export function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}
