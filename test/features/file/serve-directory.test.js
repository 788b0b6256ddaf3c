import { execFileSync } from 'node:child_process';
import { mkdirSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { patternBytes, tempDir } from '../../support/files.js';
import { startSite, testEachProtocol } from '../../support/site.js';

const LARGE = patternBytes(3_000_001);
const MODIFIED = 'Sun, 09 Sep 2001 01:46:40 GMT';
const ETAG = '"3b9aca00-a"';
const top = tempDir({
  'secret': 'outside',
  'root-other/x': 'outside',
  'root/index.html': 'home',
  'root/ten.txt': '0123456789',
  'root/empty': '',
  'root/large.bin': LARGE,
  'root/a b#]😀%41/index.txt': 'odd',
  'root/é.JS': 'js',
  'root/.hidden': 'dot',
  'root/bare/x.custom': 'x',
});
const root = join(top, 'root');
utimesSync(join(root, 'ten.txt'), 1e9, 1e9);
mkdirSync(join(root, 'nested/index.html'), { recursive: true });
execFileSync('mkfifo', [join(root, 'fifo')]);
const site = await startSite(null, {
  http3: true,
  paths: {
    '/': { 'file.dir': root },
    '/mount': { 'file.dir': join(top, 'missing'), 'file.file': join(root, 'ten.txt') },
    '/plain': {
      'file.dir': root,
      'file.etag': false,
      'file.index': ['ten.txt'],
      'file.mime.removetypes': '.txt',
      'file.mime.setdefaulttype': 'x/default',
    },
    '/listed': { 'file.dir': root, 'file.index': [], 'file.dirlisting': true },
    '/above': { 'file.dir': join(root, 'bare'), 'file.index': ['../index.html'] },
    '/closed': { 'file.dir': root, 'file.index': [] },
    '/fallback': { 'file.dir': root, 'file.index': [], 'file.try': '/ten.txt' },
    '/typed': {
      'file.dir': root,
      'file.mime.settypes': { 'x/custom': { extensions: ['.CUSTOM'], is_compressible: 'yes' } },
    },
  },
});
test.after.always(() => site.close());

testEachProtocol('files of every size arrive whole, with their validators', async (t, protocol) => {
  const get = site.client(protocol);
  const { headers, text } = await get('/ten.txt');
  t.is(text, '0123456789');
  t.like(headers, {
    'content-type': 'text/plain',
    'content-length': '10',
    'etag': ETAG,
    'last-modified': MODIFIED,
    'accept-ranges': 'bytes',
  });
  t.like(await get('/empty'), { status: 200, text: '' });
  t.true((await get('/large.bin')).body.equals(LARGE));
  t.like(await get('/large.bin', { method: 'HEAD' }), { text: '', headers: { 'content-length': '3000001' } });
  t.like(await get('/%C3%A9.JS'), { text: 'js', headers: { 'content-type': 'application/javascript' } });
});

testEachProtocol('errors', async (t, protocol) => {
  const get = site.client(protocol);
  t.like(await get('/ten.txt', { method: 'POST', body: 'x' }), { status: 405, headers: { allow: 'GET, HEAD' } });
  for (const path of ['/absent', '/bare/', '/ten.txt/', '/ten.txt/x', `/${'n'.repeat(5000)}`])
    t.like(await get(path), { status: 404, text: 'not found' });
  t.is((await get('/fifo')).status, 403);
  t.is((await get('/ten.txt%00')).status, 400);
});

testEachProtocol('no spelling of a path leaves the root', async (t, protocol) => {
  for (const path of [
    '/../secret',
    '/%2e%2e/secret',
    '/..%2fsecret',
    '/%252e%252e/secret',
    '/plain/../../secret',
    '/plain../secret',
    '/..\\secret',
    '/../root-other/x',
  ]) {
    t.is((await site.client(protocol)(path)).status, 404, path);
  }
});

testEachProtocol('ranges', async (t, protocol) => {
  const range = (path, value, extra) => site.client(protocol)(path, { headers: { range: value, ...extra } });
  for (const [value, text, where] of [
    ['2-4', '234', '2-4'],
    ['7-', '789', '7-9'],
    ['-2', '89', '8-9'],
    ['8-99', '89', '8-9'],
    ['-99', '0123456789', '0-9'],
    ['50-,1-1', '1', '1-1'],
  ]) {
    t.like(await range('/ten.txt', `bytes=${value}`), {
      status: 206,
      text,
      headers: { 'content-range': `bytes ${where}/10` },
    });
  }
  for (const value of ['10-', '-0', '4-2', 'x'])
    t.like(await range('/ten.txt', `bytes=${value}`), { status: 416, headers: { 'content-range': 'bytes */10' } });
  t.is((await range('/ten.txt', 'items=0-1')).status, 200);
  t.deepEqual([(await range('/empty', 'bytes=-5')).status, (await range('/empty', 'bytes=0-')).status], [200, 416]);
  t.like(await range('/ten.txt', `bytes=, 8-${'9'.repeat(30)} ,`), { status: 206, text: '89' });
  for (const [condition, status] of [
    [ETAG, 206],
    [MODIFIED, 206],
    ['"other"', 200],
    [`W/${ETAG}`, 200],
    ['Mon, 10 Sep 2001 00:00:00 GMT', 200],
  ]) {
    t.is((await range('/ten.txt', 'bytes=0-1', { 'if-range': condition })).status, status, condition);
  }
  t.true((await range('/large.bin', 'bytes=1000-2000999')).body.equals(LARGE.subarray(1000, 2_001_000)));
  t.is((await range('/large.bin', 'bytes=0-,0-,0-')).status, 200);
  const { headers, body } = await range('/large.bin', 'bytes=5-99999,-3');
  const boundary = /^multipart\/byteranges; boundary=(\w+)$/.exec(headers['content-type'])[1];
  const part = (first, last) =>
    `--${boundary}\r\nContent-Type: application/octet-stream\r\nContent-Range: bytes ${first}-${last}/3000001\r\n` +
    `\r\n${LARGE.toString('latin1', first, last + 1)}\r\n`;
  t.true(body.toString('latin1') === `${part(5, 99_999)}${part(2_999_998, 3_000_000)}--${boundary}--\r\n`);
});

test('conditions', async (t) => {
  const [earlier, later] = ['Sat, 08 Sep 2001 00:00:00 GMT', 'Mon, 10 Sep 2001 00:00:00 GMT'];
  for (const [headers, status] of [
    [{ 'if-none-match': ETAG }, 304],
    [{ 'if-none-match': `"a", W/${ETAG}` }, 304],
    [{ 'if-none-match': '*' }, 304],
    [{ 'if-none-match': '"a"', 'if-modified-since': later }, 200],
    [{ 'if-modified-since': MODIFIED }, 304],
    [{ 'if-modified-since': earlier }, 200],
    [{ 'if-modified-since': 'soon' }, 200],
    [{ 'if-match': ETAG }, 200],
    [{ 'if-match': `W/${ETAG}` }, 412],
    [{ 'if-unmodified-since': earlier }, 412],
    [{ 'if-unmodified-since': MODIFIED }, 200],
    [{ 'if-none-match': ETAG, 'range': 'bytes=0-1' }, 304],
    [{ 'if-modified-since': [later, earlier] }, 200],
    [{ 'if-unmodified-since': [earlier, earlier] }, 200],
    [{ 'if-none-match': ['"a"', ETAG] }, 304],
    [{ 'if-match': '*', 'if-unmodified-since': earlier }, 200],
    [{ 'if-match': '"a"', 'if-none-match': ETAG }, 412],
    [{ 'if-match': `w/${ETAG}` }, 412],
    [{ 'if-range': '"a"' }, 200],
    [{ 'if-range': [ETAG, '"a"'], 'range': 'bytes=0-1' }, 200],
    [{ range: ['bytes=0-1', 'bytes=2-3'] }, 200],
  ])
    t.is((await site.get('/ten.txt', { headers })).status, status, JSON.stringify(headers));
  t.like(await site.get('/ten.txt', { headers: { 'if-none-match': ETAG } }), {
    text: '',
    headers: { 'etag': ETAG, 'content-length': undefined },
  });
});

test('conditions are ignored where the answer is no success, and a Range where the method is not GET', async (t) => {
  const headers = { 'if-match': '"a"' };
  t.is((await site.get('/absent', { headers })).status, 404);
  t.is((await site.get('/bare', { headers })).status, 301);
  t.is((await site.get('/ten.txt', { method: 'PUT', headers })).status, 405);
  t.like(await site.get('/ten.txt', { method: 'HEAD', headers: { range: 'bytes=0-1' } }), {
    status: 200,
    headers: { 'content-length': '10' },
  });
});

test('a listing exists, and has no tag or date', async (t) => {
  for (const [headers, status] of [
    [{ 'if-none-match': '*' }, 304],
    [{ 'if-none-match': '"a"' }, 200],
    [{ 'if-match': '"a"' }, 412],
    [{ 'if-match': '*' }, 200],
    [{ 'if-unmodified-since': MODIFIED }, 200],
  ])
    t.is((await site.get('/listed/bare/', { headers })).status, status, JSON.stringify(headers));
});

test('an index file may lie above its directory, and a directory with no index names is forbidden', async (t) => {
  t.is((await site.get('/above/')).text, 'home');
  t.is((await site.get('/closed/bare/')).status, 403);
  t.is((await site.get('/fallback/bare/')).text, '0123456789');
});

test('a directory is redirected to its slash, encoded once, with its query', async (t) => {
  const location = async (path) => (await site.get(path)).headers.location;
  const odd = '/a%20b%23%5D%F0%9F%98%80%2541';
  t.is(await location(`${odd}?x=%20&y`), `${odd}/?x=%20&y`);
  t.is((await site.get(`${odd}/`)).text, 'odd');
  t.is(await location('/plain?q'), '/plain/?q');
  t.is(await location('/plain/nested%2findex.html'), '/plain/nested%2findex.html/');
  t.is(await location('/nested/'), '/nested/index.html/');
  t.is(await location('//example.com/../bare'), '/bare/');
  t.notRegex((await site.get('/bare?"><script>')).text, /<script>/);
});

test('the directives for index, etag and types, and a second handler', async (t) => {
  t.like(await site.get('/'), { text: 'home' });
  t.like(await site.get('/.hidden'), { text: 'dot' });
  t.like(await site.get('/plain/'), {
    text: '0123456789',
    headers: { 'etag': undefined, 'content-type': 'x/default' },
  });
  t.is((await site.get('/typed/bare/x.custom')).headers['content-type'], 'x/custom');
  t.is((await site.get('/typed/')).headers['content-type'], 'application/octet-stream');
  t.is((await site.get('/mount/anything')).text, '0123456789');
});
