import { Readable } from 'node:stream';
import test from 'ava';
import { rawExchange } from '../../support/clients.js';
import { echo, readPairs, startApplication } from '../../support/fastcgi.js';
import { patternBytes } from '../../support/files.js';
import { startSite, testEachProtocol, versionOf } from '../../support/site.js';
import { serve } from './support.js';

testEachProtocol('the variables describe the request', async (t, protocol) => {
  const site = await serve(t, echo, { 'fastcgi.document_root': '/srv/www' });
  const headers = { 'host': 'example.test:81', 'content-type': 'text/plain', 'x-one': '1' };
  const { status, text } = await site.client(protocol)('/a%20b/../c%2Fd?x=%20', {
    method: 'PUT',
    headers,
    body: 'four',
  });
  const { REMOTE_PORT, SERVER_SOFTWARE, HTTP_CONNECTION, ...rest } = JSON.parse(text);
  t.is(status, 200);
  t.regex(`${REMOTE_PORT} ${SERVER_SOFTWARE} ${HTTP_CONNECTION}`, /^\d+ h2o\/\S+ (close|undefined)$/);
  t.deepEqual(rest, {
    CONTENT_LENGTH: '4',
    CONTENT_TYPE: 'text/plain',
    SCRIPT_NAME: '',
    PATH_INFO: '/c/d',
    DOCUMENT_ROOT: '/srv/www',
    PATH_TRANSLATED: '/srv/www/c/d',
    QUERY_STRING: 'x=%20',
    REQUEST_METHOD: 'PUT',
    REQUEST_URI: '/c%2Fd?x=%20',
    HTTP_HOST: 'example.test:81',
    REMOTE_ADDR: '127.0.0.1',
    SERVER_ADDR: '127.0.0.1',
    SERVER_PORT: `${protocol === 'HTTP/1' ? site.port : site.tlsPort}`,
    SERVER_NAME: 'default',
    GATEWAY_INTERFACE: 'CGI/1.1',
    SERVER_PROTOCOL: versionOf(protocol),
    HTTP_X_ONE: '1',
    ...(protocol !== 'HTTP/1' && { HTTPS: 'on' }),
  });
});

testEachProtocol(
  'a large body of unknown length arrives whole, with CONTENT_LENGTH, and comes back',
  async (t, protocol) => {
    const site = await serve(t, ({ variables, body, reply }) =>
      reply(`X-Length: ${variables.CONTENT_LENGTH}\r\n\r\n${body.toString('latin1')}`),
    );
    const bytes = patternBytes(3_000_001);
    const response = await site.client(protocol)('/', {
      method: 'POST',
      body: Readable.from([bytes.subarray(0, 70_000), bytes.subarray(70_000)]),
    });
    t.is(response.headers['x-length'], '3000001');
    t.true(response.body.equals(bytes));
  },
);

test('repeated headers are joined, and those that could pose as others are dropped', async (t) => {
  const site = await serve(t, echo);
  const lines = [
    'X_Foo: forged',
    'X-Foo: 1',
    'X.Foo: forged',
    'x-foo: 2',
    'Proxy: forged',
    'Content_Length: 9',
    'Cookie: a=1',
    'Cookie: b=\xe9',
  ];
  const text = await rawExchange(site.port, `GET / HTTP/1.0\r\n${lines.join('\r\n')}\r\n\r\n`);
  t.regex(text, /^HTTP\/1.1 200/);
  const passed = Object.entries(JSON.parse(text.split('\r\n\r\n')[1])).filter(([name]) =>
    /^(HTTP|CONTENT)_/.test(name),
  );
  t.deepEqual(Object.fromEntries(passed), { HTTP_HOST: 'default', HTTP_X_FOO: '1, 2', HTTP_COOKIE: 'a=1; b=\xe9' });
});

async function variablesOf(site, lines) {
  const text = await rawExchange(site.port, `GET / HTTP/1.0\r\n${lines.map((line) => `${line}\r\n`).join('')}\r\n`);
  return JSON.parse(text.split('\r\n\r\n')[1]);
}

test('fastcgi.allow-headers passes the underscore headers that it names, and the log names the others once', async (t) => {
  const site = await serve(t, echo, { 'fastcgi.allow-headers': ['API_Key', 'x_user', 'a_b-c', 'a-b_c'] });
  const lines = [
    'api_key: 1',
    'Api_Key: 2',
    'X_User: forged',
    'X-User: ann',
    'a-b_c: first',
    'a_b-c: second',
    'other_key: 3',
  ];
  await variablesOf(site, lines);
  const passed = Object.entries(await variablesOf(site, lines)).filter(([name]) => name.startsWith('HTTP_'));
  t.deepEqual(Object.fromEntries(passed), {
    HTTP_HOST: 'default',
    HTTP_API_KEY: '1, 2',
    HTTP_X_USER: 'ann',
    HTTP_A_B_C: 'first',
  });
  t.deepEqual(site.errors, [
    '[fastcgi] in request:/:the header other_key is not passed on, since it has an underscore; to pass it, name ' +
      'it in fastcgi.allow-headers',
  ]);
  await variablesOf(
    site,
    Array.from({ length: 50 }, (_, index) => `x_${index}: 1`),
  );
  t.is(site.errors.length, 16);
  await t.throwsAsync(serve(t, echo, { 'fastcgi.allow-headers': ['Proxy'] }), { message: /other than Proxy/ });
});

test('SERVER_NAME is never a wildcard, nor a name that the wildcard does not cover', async (t) => {
  const { connect } = await startApplication(t);
  for (const [key, names] of Object.entries({
    '*.example.test': {
      'Shop.Example.test:81': 'shop.example.test',
      'other.test': 'example.test',
      '*.example.test': 'example.test',
      '': 'example.test',
    },
    '*': { 'any.test': 'any.test', '[::1]:81': '[::1]', '': '127.0.0.1' },
    'example.test': { 'other.test': 'example.test' },
  })) {
    const site = await startSite(t, { hosts: { [key]: { paths: { '/': { 'fastcgi.connect': connect } } } } });
    for (const [host, name] of Object.entries(names)) {
      t.like(
        await variablesOf(site, host === '' ? [] : [`Host: ${host}`]),
        { SERVER_NAME: name, HTTP_HOST: host || name },
        `${key} ${host}`,
      );
    }
  }
});

test('parameters past one record are split between pairs, and within one only if it fits no record', async (t) => {
  const seen = [];
  const site = await serve(t, (call) => (seen.push(call), call.reply('\r\n')));
  const [a, b, huge] = ['a'.repeat(40_000), 'b'.repeat(40_000), 'c'.repeat(100_000)];
  await site.get('/', { headers: { a, b } });
  await site.get('/', { headers: { huge } });
  t.is(seen[0].parameters.length, 2);
  t.like(Object.fromEntries(seen[0].parameters.flatMap(readPairs)), { HTTP_A: a, HTTP_B: b });
  t.is(seen[1].variables.HTTP_HUGE, huge);
});
