// H2O's own additions to Ruby: its keys in env, its libraries, tasks and channels.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import test from 'ava';
import { tempDir } from '../../support/files.js';
import { evaluating, inEachEngine } from '../../support/ruby-engines.js';
import { app, startBackend } from '../../support/ruby.js';
import { until } from '../../support/wait.js';

/** The response that the backend has begun, and that a test may finish. */
let held;
const backend = await startBackend((_request, response) => (held = response).write('first,'));
test.after.always(() => backend.close());
const it = inEachEngine({ config: { 'max-delegations': 4, 'max-reprocesses': 7, 'reproxy': true } });

it(
  'env counts down the delegations and reprocesses that are left',
  {
    '/left': evaluating('[env["h2o.remaining_delegations"], env["h2o.remaining_reprocesses"]]'),
    '/delegate': app('[307, { "x-reproxy-url" => "/left" }, []]'),
    '/reprocess': app('H2O.reprocess.call(env.merge("SCRIPT_NAME" => "/left"))'),
  },
  async (t, site) => {
    t.deepEqual(await site.value('/left'), [4, 7]);
    t.deepEqual(await site.value('/left', { headers: { 'h2o.remaining_delegations': '1' } }), [4, 7]);
    t.deepEqual(await site.value('/delegate'), [3, 7]);
    t.deepEqual(await site.value('/reprocess'), [4, 6]);
  },
);

it('the round trip is known over HTTP/2', { '/rtt': evaluating('env["h2o.get_rtt"].call') }, async (t, site) => {
  t.is(await site.value('/rtt'), -1);
  const began = performance.now();
  const session = http2.connect(site.url);
  t.teardown(() => session.destroy());
  await once(session, 'remoteSettings');
  await new Promise((resolve) => session.ping(resolve));
  const [microseconds] = await json(session.request({ ':path': '/rtt' }));
  t.true(microseconds > 0 && microseconds < 1000 * (performance.now() - began));
});

it.gives(
  'an empty path names no file',
  `tests = [File.exist?(""), File.exists?(""), File.directory?(""), Dir.exists?(""), File.size?("")]
  tests + [-> { File.read("") }, -> { File.size("") }].map { |ask| begin; ask.call; rescue Errno::ENOENT => e; e.message; end }`,
  [
    false,
    false,
    false,
    false,
    null,
    ...['rb_sysopen', 'rb_file_s_size'].map((at) => `No such file or directory @ ${at} - `),
  ],
);

it.gives(
  'LRUCache forgets the entry that was used longest ago',
  `require "lru_cache.rb"
  cache = LRUCache.new(2)
  [cache.set("a", 1), cache.set("b", 2), cache.get("a"), cache.set("c", 3), cache.get("b"), cache.get("a"), cache.get("c")]`,
  [1, 2, 1, 3, null, 1, 3],
);

// The expected values of these two are what H2O 2.2.5 gives.
const counting = (options, times) => `strategy = DoSDetector::CountingStrategy.new(${options})
  client = {}
  [${times}].map { |now| banned, facts = strategy.detect?(client, now, env); "#{banned} #{facts.values.join(" ")}" }`;
it.gives(
  "DoSDetector's periods follow the clock, and each forgives one threshold",
  counting('threshold: 3, period: 10, ban_period: 15', [1003, 1004, 1005, 1006, 1011, 1019, 1020, 1021, 1022]),
  'false 1 0,false 2 0,true 3 1020,true 4 1020,true 2 1020,true 3 1020,true 1 1020,false 2 1020,true 3 1037'.split(','),
);
it.gives(
  'a ban_period of 0 refuses only while the count is too high',
  counting('threshold: 2, ban_period: 0', [1003, 1004, 1005, 1030]),
  ['false 1 0', 'true 2 1004', 'true 3 1005', 'false 1 1005'],
);

it(
  'the fallthrough callback marks a flood for the next handler',
  {
    '/flood': [
      {
        'mruby.handler': `strategy = DoSDetector::CountingStrategy.new(threshold: 2, period: 2**40)
          DoSDetector.new(strategy: strategy, callback: DoSDetector.fallthrough_callback)`,
      },
      evaluating('[env["DOS_IP"], env["DOS_COUNT"], env["DOS_BANNED_UNTIL"].to_i > Time.now.to_i]'),
    ],
  },
  async (t, site) => {
    t.deepEqual(await site.value('/flood'), [null, null, false]);
    t.deepEqual(await site.value('/flood'), ['127.0.0.1', '2', true]);
  },
);

const hash = `{SHA}${createHash('sha1').update('secret').digest('base64')}`;
it.gives('Htpasswd.validate checks one hash', `%w[secret other].map { |each| Htpasswd.validate(each, "${hash}") }`, [
  true,
  false,
]);
it.gives(
  'Htpasswd.validate refuses what is no hash',
  'Htpasswd.validate("secret", "secret")',
  'RuntimeError: this is not a kind of password hash that can be checked',
);

const users = join(tempDir({ users: `ann:${hash}\n` }), 'users');
it.gives(
  'Htpasswd#lookup checks one user',
  `[%w[ann secret], %w[ann other], %w[bob secret]].map { |pair| Htpasswd.new("${users}", "x").lookup(*pair) }`,
  [true, false, false],
);

it(
  'a body that was left with break sends the rest',
  {
    '/rest': app(`status, _, body = http_request("${backend.url}").join
      seen = nil
      body.each { |chunk| seen = chunk; break }
      $stderr.puts "saw #{seen}"
      [status, { "x-seen" => seen }, body]`),
  },
  async (t, site) => {
    const answer = site.get('/rest');
    await until(() => site.errors.includes('saw first,'));
    held.end('second');
    t.like(await answer, { text: 'second', headers: { 'x-seen': 'first,' } });
  },
);

it(
  'a body that was left with break is given up when its handler ends',
  { '/drop': app(`http_request("${backend.url}").join[2].each { |_chunk| break }\n[204, {}, []]`) },
  async (t, site) => {
    t.is((await site.get('/drop')).status, 204);
    await until(() => held.destroyed);
  },
);

it(
  'the input of a finished request raises IOError',
  { '/stale': evaluating('old, kept = kept, env["rack.input"]\nold && old.read', 'kept = nil') },
  async (t, site) => {
    const post = () => site.value('/stale', { method: 'POST', body: 'private' });
    t.is(await post(), null);
    t.is(await post(), 'IOError: the request has ended, and its body is gone');
  },
);

it.gives(
  'a task runs until it waits, and then its caller goes on',
  `order = []
  go, done = H2O::Channel.new, H2O::Channel.new
  task { order << 1; order << go.shift; done << :done }
  task { order << 2 }
  order << 3
  go.push(5)
  order << 4
  done.shift
  order`,
  [1, 2, 3, 4, 5],
);
it.gives(
  'those that wait on a channel are served in turn, and nil is an item',
  `jobs, results = H2O::Channel.new, H2O::Channel.new
  %w[a b c].each { |name| task { results << [name, jobs.shift] } }
  [1, nil, 3].each { |item| jobs << item }
  Array.new(3) { results.shift }.flatten`,
  ['a', 1, 'b', null, 'c', 3],
);
it.gives(
  'tasks of one request sleep and make requests side by side',
  `results, gate = H2O::Channel.new, H2O::Channel.new
  task { sleep 0.002; gate.shift; results << "slept" }
  task { results << H2O.reprocess.call(env.merge("SCRIPT_NAME" => "/left"))[0]; sleep 0.001; gate << 1 }
  [results.shift, results.shift]`,
  [200, 'slept'],
);
it.gives(
  'a channel is bounded',
  'channel = H2O::Channel.new\n70_000.times { channel << 1 }',
  'RuntimeError: a channel holds at most 65536 items',
);

it(
  'a task outlives its request, and its error goes to the log',
  { '/late': app('task { sleep 0.001; raise "too late" }\n[204, {}, []]') },
  async (t, site) => {
    t.is((await site.get('/late')).status, 204);
    await until(() => site.errors.some((line) => line.includes('a task failed: too late (RuntimeError)')));
  },
);

it(
  'a task that begins at load serves every request',
  {
    '/worker': evaluating(
      'answer = H2O::Channel.new\njobs << answer\nanswer.shift',
      'jobs = H2O::Channel.new\ntask { count = 0; loop { jobs.shift << (count += 1) } }',
    ),
  },
  async (t, site) => t.deepEqual((await Promise.all([1, 2, 3].map(() => site.value('/worker')))).sort(), [1, 2, 3]),
);

it(
  'prometheus.rb turns the status into metrics',
  { '/metrics': [{ 'mruby.handler': 'require "prometheus.rb"\nH2O::Prometheus.new(H2O.next)' }, { status: true }] },
  async (t, site) => {
    const { status, headers, text } = await site.get('/metrics');
    t.deepEqual([status, headers['content-type']], [200, 'text/plain; version=0.0.4']);
    t.regex(text, /^# TYPE h2o_connections gauge\nh2o_connections\{version="[\d.]+"\} [1-9]/m);
    t.regex(text, /^# TYPE h2o_status_errors_404 counter$/m);
    t.regex(text, /^(# (HELP|TYPE) h2o_\w+ \S+\n|h2o_\w+\{version="[^"]+"\} [-+\d.e]+\n)+$/);
    t.is((await site.get('/metrics', { method: 'POST' })).status, 405);
  },
);
