import test from 'ava';
import fc from 'fast-check';
import { describeRequest } from '../../../dist/core/features/ruby/rack-request.js';
import { Exchange } from '../../../dist/core/http/exchange.js';
import { Fields } from '../../../dist/core/http/fields.js';
import { encodePath, normalisePath } from '../../../dist/core/http/url.js';

const endpoint = () => ({ address: '127.0.0.1', port: 1 });
const connection = { scheme: 'http', remote: endpoint, local: endpoint };

test('SCRIPT_NAME and PATH_INFO together name the path that is served, however it was spelt', (t) => {
  const piece = fc.constantFrom(
    '/a',
    '/a',
    '/b',
    '/%61',
    '/',
    '/.',
    '/..',
    '/%2e%2E',
    '%2f',
    '%2Fa',
    '%',
    'a',
    '/%252f',
  );
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 8 }), fc.nat(3), fc.boolean(), (pieces, depth, slash) => {
      const raw = `/${pieces.join('')}`;
      const exchange = new Exchange(connection, null, 'HTTP/1.1', 'GET', 'host', `${raw}?q`, new Fields(), 0);
      const path = normalisePath(raw);
      const mount = path
        .replace(/\/$/, '')
        .split('/')
        .slice(0, depth + 1)
        .join('/');
      Object.assign(exchange.request, { path, query: '?q' });
      exchange.route = {
        host: { name: 'host' },
        settings: { maxDelegations: 5, maxReprocesses: 5 },
        prefix: mount === '' || (slash && path !== mount) ? `${mount}/` : mount,
      };
      const [, scriptName, pathInfo] = describeRequest(exchange, false).texts.split('\0');
      t.is(scriptName, mount);
      t.regex(pathInfo, /^(\/|$)/);
      t.is(normalisePath(encodePath(scriptName) + pathInfo), path, raw);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
