// H2O::Redis, against a real server.
import { once } from 'node:events';
import net from 'node:net';
import test from 'ava';
import { freePort } from '../../support/clients.js';
import { startRedis } from '../../support/redis.js';
import { evaluating, inEachEngine } from '../../support/ruby-engines.js';
import { until } from '../../support/wait.js';

const [port, deadPort] = [await freePort(), await freePort()];
const silent = net
  .createServer((socket) => socket.on('error', () => {}).unref())
  .listen(0, '127.0.0.1')
  .unref();
await once(silent, 'listening');
const teardowns = [];
test.after.always(() => Promise.all(teardowns.map((teardown) => teardown())));
let redis;
const it = inEachEngine({
  needs: ['redis-server', 'redis-cli'],
  prepare: async () => (redis = await startRedis({ teardown: (each) => teardowns.push(each) }, port)),
});
const client = (options = '') => `H2O::Redis.new(host: "127.0.0.1", port: ${port}, ${options})`;
/** Each case starts with an empty server and a new client. They share a global, so they are compiled in one go. */
const gives = (title, body, expected) =>
  it.gives(title, `r = $client = ${client()}\nr.flushall.join\n${body}`, expected);
const failure = (code) => `begin; ${code}; rescue H2O::Redis::BaseError => e; e.class.to_s; end`;

gives(
  'commands are pipelined, and each kind of reply has its Ruby form',
  `[r.set("a", 1), r.incr("a"), r.get("a"), r.get("none"), r.rpush("l", %w[x y]), r.lrange("l", 0, -1),
    r.hset("h", { f: 1 }), r.call(:hgetall, "h"), r.decrby("n", 5)].reverse.map(&:join).reverse`,
  ['OK', 2, '2', null, 2, ['x', 'y'], 1, ['f', '1'], -5],
);
gives(
  'values keep every byte and every digit',
  `big = (0..255).to_a.pack("C*") * 3000
  r.set("\\xff\\r\\n", big)
  [r.get("\\xff\\r\\n").join == big, r.incrby("n", 2**63 - 1).join.to_s, { 1 => "one" }[r.incr("m").join]]`,
  [true, '9223372036854775807', 'one'],
);
gives(
  'set takes options',
  '[r.set("k", 1, ex: 1000, nx: true, xx: false).join, r.set("k", 2, nx: true).join, r.ttl("k").join > 0]',
  ['OK', null, true],
);
gives(
  'an error is raised by join, each time, and the connection goes on',
  `r.set("k", "text")
  bad = r.incr("k")
  [${failure('bad.join')}, ${failure('bad.join')}, r.get("k").join, ${failure('r.call("subscribe", "x").join')}]`,
  ['H2O::Redis::CommandError', 'H2O::Redis::CommandError', 'text', 'H2O::Redis::UnavailableCommandError'],
);
gives(
  'a transaction gives each reply, errors among them',
  `replies = r.multi { r.set("k", "text"); r.incr("k"); r.incr("n") }.join
  [replies[0], replies[1].class.to_s, replies[2]]`,
  ['OK', 'H2O::Redis::CommandError', 1],
);
gives(
  'a transaction whose block raises is discarded',
  'begin; r.multi { r.set("k", 1); raise "no" }; rescue RuntimeError; end\nr.get("k").join',
  null,
);
gives(
  'a change to a watched key stops the transaction',
  `other = ${client()}
  outcome = r.watch("k") { r.get("k").join; other.set("k", "theirs").join; r.multi { r.set("k", "ours") }.join }
  [outcome, r.get("k").join]`,
  [null, 'theirs'],
);
gives(
  'a transaction never goes on over a new connection',
  `other = ${client()}
  cut = -> { other.client("kill", "id", r.client("id").join).join; ${failure('r.ping.join')} }
  watched = r.watch("k") { cut.call; ${failure('r.multi { r.set("k", 1) }.join')} }
  id = r.client("id").join
  r.multi.join
  other.client("kill", "id", id).join
  queued = [1, 2].map { ${failure('r.set("k", 2).join')} }
  [watched, *queued, ${failure('r.exec.join')}, r.get("k").join]`,
  [...Array(4).fill('H2O::Redis::ConnectionError'), null],
);
gives(
  'disconnect fails what waits, and the next command connects to the same database',
  `r.call("select", 3)
  r.set("k", "three").join
  waiting = r.blpop("nothing", 0)
  r.disconnect
  [${failure('waiting.join')}, r.get("k").join, ${client()}.get("k").join, ${client('db: 3')}.get("k").join]`,
  ['H2O::Redis::ConnectionError', 'three', null, 'three'],
);
gives(
  'a user logs in with a password',
  `r.call("acl", "setuser", "ann", "on", ">secret", "+@all").join
  [${client('username: "ann", password: "secret"')}.call("acl", "whoami").join,
   ${failure(`${client('username: "ann", password: "wrong"')}.ping.join`)}]`,
  ['ann', 'H2O::Redis::CommandError'],
);
// This is a program of its own, whose clients must not be taken for those of the other cases.
it.gives(
  'a server that is away, silent or slow raises its own kind of error',
  `[${failure(`H2O::Redis.new(port: ${deadPort}).connect.join`)},
    ${failure(`H2O::Redis.new(port: ${silent.address().port}, db: 1, connect_timeout: 0.05).ping.join`)},
    ${failure(`${client('command_timeout: 0.05')}.blpop("nothing", 0).join`)}]`,
  ['H2O::Redis::ConnectionError', 'H2O::Redis::ConnectTimeoutError', 'H2O::Redis::CommandTimeoutError'],
);
it.gives(
  'an option that is not known is refused',
  'H2O::Redis.new(prot: 1)',
  'ArgumentError: unknown option :prot; expected host, port, username, password, db, connect_timeout, command_timeout',
);
gives(
  'subscriptions give their messages in order, until they are left',
  `news, all = r.subscribe("a", "b").join, r.psubscribe("b*").join
  [r.publish("a", 1), r.publish("b", 2)].each(&:join)
  seen = [news.shift, news.shift, all.shift]
  r.unsubscribe("a").join
  seen << r.publish("a", 3).join
  r.unsubscribe.join
  all.close
  seen << news.shift << all.shift`,
  [['a', '1'], ['b', '2'], ['b*', 'b', '2'], 0, null, null],
);
gives(
  'a subscription with a block calls it for each message',
  `seen = []
  task { sleep 0.001 until r.publish("c", "hello").join > 0 }
  r.subscribe("c") { |channel, message| seen << channel << message; r.unsubscribe }.join
  seen`,
  ['c', 'hello'],
);

it(
  'clients that are never disconnected do not pile up',
  { '/careless': evaluating(`Array.new(100) { ${client()}.ping.join }.uniq`) },
  async (t, site) => {
    await redis.cli('client', 'kill', 'type', 'normal');
    t.deepEqual(await site.value('/careless'), ['PONG']);
    await until(async () => (await redis.cli('client', 'list')).length <= 65);
  },
);

it(
  'a request whose client has left stops waiting, and its subscription is closed',
  { '/events': evaluating(`${client()}.subscribe("events").join.shift`) },
  async (t, site) => {
    const listeners = async () => (await redis.cli('pubsub', 'numsub', 'events'))[1];
    const socket = net.connect(site.port, '127.0.0.1');
    socket.write('GET /events HTTP/1.1\r\nhost: a\r\n\r\n');
    await until(async () => (await listeners()) === '1');
    socket.resetAndDestroy();
    while ((await listeners()) !== '0') await new Promise((resolve) => setTimeout(resolve, 500));
    t.pass();
  },
);
