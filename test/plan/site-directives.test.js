import zlib from 'node:zlib';
import test from 'ava';
import { load } from '../support/config.js';

const inPath = (line) => load(`listen: 8080\nhosts:\n  default:\n    paths:\n      /:\n        ${line}\n`);
const refused = test.macro({
  title: (_, line) => `${line} is refused`,
  async exec(t, line, message) {
    const { found, messages } = await inPath(line);
    t.regex(found.join(), /^6:\d+ error [a-z-]+$/);
    t.regex(messages[0], message);
  },
});

test(refused, 'header.add: no colon', /"X-Name: value"/);
test(refused, 'header.add: "Bad Name: x"', /"X-Name: value"/);
test(refused, 'header.add: "X: a\\r\\nY: b"', /on one line/);
test(refused, 'header.set: "Content-Length: 1"', /writes the content-length header itself/);
test(refused, 'header.unset: Server', /use server-name or send-server-name/);
test(refused, 'header.add: {header: "X: 1", when: soon}', /final, early, all/);
test(refused, 'expires: 1 fortnight', /such as 12h or "1 day"/);
test(refused, 'expires: -1 day', /a time with its unit/);
test(refused, 'redirect: {url: /, status: 200}', /300 to 399/);
test(refused, 'redirect: "/a\\nb"', /a URL|one line/);
test(refused, 'redirect: {url: "ftp://a/", internal: YES}', /an internal redirect needs a path/);
test(refused, 'error-doc: {status: 302, url: /}', /400 to 599/);
test(refused, 'compress: [deflate]', /br, zstd, gzip/);
test(refused, 'compress: {gzip: 10}', /1 to 9/);
test(refused, 'rewrite: {match: "(", to: /}', /not a regular expression: Unterminated group/);
test(refused, 'rewrite: {match: "(a)", to: /$2}', /the group 2/);
test(refused, 'rewrite: {match: a, to: "/${id}"}', /the group id/);
test(refused, 'rewrite: {match: a, to: index.php}', /must begin with \//);
test(refused, 'rewrite: {match: a, to: //example.test/}', /must begin with \//);
test(refused, 'rewrite: {match: "(a)", to: "https://$1.example.test/"}', /a group cannot choose it/);
test(refused, 'rewrite: {match: "(a)", to: "https://a-$1.example.test/"}', /a group cannot choose it/);
test(refused, 'rewrite: {match: a, to: /../b}', /cannot have \. or \.\./);
test(refused, 'rewrite: {match: a, to: /, status: 304}', /301, 302, 303, 307, 308/);
test(refused, 'trusted-proxies: [10.0.0.0/33]', /such as 10\.0\.0\.0\/8/);
test(refused, 'rate-limit: {rate: 10}', /such as 10\/s/);
test(refused, 'rate-limit: {rate: 0/s}', /such as 10\/s/);
test(refused, 'rate-limit: 10/s', /\{rate: 10\/s, burst: 20\}/);

test('what can have no effect gets a warning', async (t) => {
  t.regex((await inPath('header.unset: "X-A: b"')).messages.join(), /give the name alone/);
  t.is(/needs Node 22/.test((await inPath('compress: [zstd, gzip]')).messages.join()), !('createZstdCompress' in zlib));
});

test('hosts that share an address must agree on proxy-protocol', async (t) => {
  const { messages } = await load(
    'hosts:\n  a: {listen: {port: 8080, proxy-protocol: ON}, paths: {}}\n  b: {listen: 8080, paths: {}}\n',
  );
  t.regex(messages.join(), /proxy-protocol must be the same/);
});
