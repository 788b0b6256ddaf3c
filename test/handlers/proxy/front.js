import { startSite } from '../../support/site.js';

/** A site that passes everything to `backends`, which is a started backend or a value of proxy.reverse.url. */
export function startFront(t, backends, directives = {}, global = {}) {
  return startSite(t, { ...global, paths: { '/': { 'proxy.reverse.url': backends.server ? backends.url : backends, ...directives } } });
}

export async function json(pending) {
  return JSON.parse((await pending).text);
}
