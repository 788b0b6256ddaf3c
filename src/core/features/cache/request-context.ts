// A backend is told more than the URL, and seldom names the rest in Vary. So whatever else is known to choose a
// response counts as the request's context, and a response is served only in the context that it was made for. That
// keeps one client's X-Forwarded-Host out of the links on everyone's page.
import type { Exchange } from '../../http/exchange.js';
import { dropParameters } from './key.js';
import type { CacheOptions } from './options.js';

/** Fields with which frameworks let a proxy replace the URL or the method. */
const OVERRIDES =
  /^x[-_.](forwarded[-_.](host|server|port|proto|protocol|scheme|ssl|prefix|uri)|host|(original|rewrite)[-_.]ur[il]|(http[-_.])?method([-_.]override)?)$/;

/** '' for the usual request, which has none. `authority` is the one in the key. */
export function contextOf(
  { received, request, route }: Exchange,
  authority: string,
  scheme: string,
  options: CacheOptions,
): string {
  const { headers, env } = request;
  let context = '';
  if (
    request.target !== received.target ||
    request.authority !== authority ||
    received.authority !== authority ||
    request.scheme !== scheme
  ) {
    const target = dropParameters(request.target, options.ignoredParameters);
    context = `${received.authority} ${request.scheme}://${request.authority}${target}\n`;
  }
  for (let i = 0, { count } = headers; i < count; i++) {
    const name = headers.nameAt(i);
    if (name === 'forwarded') context += `forwarded: ${withoutAddresses(headers.valueAt(i))}\n`;
    else if (name.charCodeAt(0) === 0x78 && OVERRIDES.test(name)) context += `${name}: ${headers.valueAt(i)}\n`;
  }
  // X-Forwarded-Proto means more when it comes from a trusted proxy.
  if (context !== '' && request.forwardedAddress !== null) context += 'trusted\n';
  // A condition on a header may have chosen another backend, or other things to tell it.
  if (route.variant !== null) context += route.variant.byHeaders;
  if (env === null || !options.seesVariables) return context;
  // A request with a user is an authorised one, whose response is shared only if it says that it may be.
  for (const variable of env) if (variable[0] !== 'REMOTE_USER') context += `${JSON.stringify(variable)}\n`;
  return context;
}

/** The addresses differ for each client. Only plain ones are taken out, so that nothing else can hide in one. */
function withoutAddresses(forwarded: string): string {
  return forwarded.replace(/(?<=^|[;, ])(for|by)=(?:[\w.-]+|"[\w.:[\]-]+")(?=$|[;,])/gi, '$1');
}
