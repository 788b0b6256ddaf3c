import test from 'ava';
import fc from 'fast-check';
import { parsePriorityField } from '../../dist/core/multiplex/priority-field.js';
import { DependencyTree } from '../../dist/core/http2/priority/tree.js';
import { tempDir } from '../support/files.js';
import { gate, handledBy } from '../support/handler.js';
import { END_STREAM, frame, rawHttp2, requestFrame, word } from '../support/http2-frames.js';
import { startSite } from '../support/site.js';

const SIZE = 20 * 16_384;
const files = {
  'file.dir': tempDir({ 'a.png': Buffer.alloc(SIZE), 'a.css': Buffer.alloc(SIZE), 'a.x': Buffer.alloc(SIZE) }),
};
const site = await startSite(null, {
  'paths': { '/': files },
  'file.mime.addtypes': { 'x/x': { extensions: ['.x'], priority: 'highest' } },
});
test.after.always(() => site.close());

const depend = (id, parent, weight = 16, exclusive = false) =>
  frame('PRIORITY', 0, id, [...word(parent + (exclusive ? 2 ** 31 : 0)), weight - 1]);
const get = (id, priority, path = '/a.png') =>
  requestFrame(id, path, { fields: priority === undefined ? [] : [['priority', priority]] });
const update = (id, value) => frame(0x10, 0, 0, [...word(id), ...Buffer.from(value)]);

/** The stream of each DATA frame, when all the requests wait before any may send. */
async function order(frames, port = site.port) {
  const peer = rawHttp2(port, [[4, 0]]);
  peer.send(...frames);
  await peer.roundTrip();
  const count = peer.frames.filter(({ type }) => type === 'HEADERS').length;
  peer.send(frame('WINDOW_UPDATE', 0, 0, word(2 ** 30)), frame('SETTINGS', 0, 0, [0, 4, ...word(2 ** 30)]));
  const data = () => peer.frames.filter(({ type }) => type === 'DATA');
  await peer.waitFor(() => data().filter(({ flags }) => flags === END_STREAM).length === count);
  peer.socket.destroy();
  return data().map(({ id, payload }) => ({ id, size: payload.length }));
}

const sequence = test.macro(async (t, expected, ...frames) => {
  t.deepEqual(
    (await order(frames)).map(({ id }) => id).filter((id, index, all) => id !== all[index - 1]),
    expected,
  );
});
test('a parent goes before its child', sequence, [5, 3, 1], get(1), get(3), get(5), depend(3, 5), depend(1, 3));
test(
  'an exclusive dependency adopts its siblings',
  sequence,
  [5, 1, 3],
  get(1),
  get(3),
  depend(3, 1),
  get(5),
  depend(5, 0, 16, true),
);
test('depending on a descendant turns the two round', sequence, [3, 1], get(1), get(3), depend(3, 1), depend(1, 3));
test(
  'idle streams serve as parents',
  sequence,
  [9, 7],
  depend(1, 0),
  depend(9, 1),
  depend(3, 9),
  depend(7, 3),
  get(7),
  get(9),
);
test(
  'urgency orders streams, and equals go one at a time',
  sequence,
  [5, 3, 7, 1],
  get(1, 'u=5'),
  get(3, 'u=3'),
  get(5, 'u=0'),
  get(7),
);
test(
  'PRIORITY_UPDATE moves an open stream, and one to come',
  sequence,
  [5, 3, 1],
  get(1, 'u=2'),
  get(3, 'u=7'),
  update(3, 'u=1'),
  update(5, 'u=0'),
  get(5, 'u=7'),
);
test('the priority header wins over the tree', sequence, [3, 1], get(1, 'u=4'), get(3, 'u=1'), depend(3, 1));
test(
  'blocking types go first for a client with no order',
  sequence,
  [3, 5, 1],
  get(1),
  get(3, undefined, '/a.css'),
  get(5, undefined, '/a.x'),
);
test('but not for one with its own', sequence, [1, 3], get(1), get(3, undefined, '/a.css'), depend(3, 1));

/** The share of stream 1 in what was sent until either stream ended. */
function shareOfFirst(frames) {
  const sent = { 1: 0, 3: 0 };
  for (const { id, size } of frames) if (sent[1] < SIZE && sent[3] < SIZE) sent[id] += size;
  return sent[1] / (sent[1] + sent[3]);
}

test('streams share by weight, or equally when incremental', async (t) => {
  const near = (share, expected) => t.true(Math.abs(share - expected) < 0.1, `${share}`);
  near(shareOfFirst(await order([get(1), get(3), depend(1, 0, 200), depend(3, 0, 50)])), 0.8);
  near(shareOfFirst(await order([get(1, 'i'), get(3, 'i')])), 0.5);
  const plain = await startSite(t, { 'paths': { '/': files }, 'http2-reprioritize-blocking-assets': false });
  near(shareOfFirst(await order([get(1), get(3, undefined, '/a.css')], plain.port)), 0.5);
});

test('the tree gives each weight its share, under a closed parent too', (t) => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: 1, max: 256 }), { minLength: 2, maxLength: 5 }), (weights) => {
      const tree = new DependencyTree();
      const parent = tree.open(1);
      const streams = weights.map((weight, index) => ({ weight, picks: 0, node: tree.open(index + 2) }));
      for (const stream of streams) {
        tree.prioritise(stream.node.id, { parent: 1, weight: stream.weight, exclusive: false });
        tree.setReady(stream.node, stream);
      }
      tree.close(parent);
      for (let i = 0; i < 5000; i++) tree.pick().picks++;
      const total = weights.reduce((sum, weight) => sum + weight);
      t.true(streams.every(({ weight, picks }) => Math.abs(picks / 5000 - weight / total) < 0.02));
    }),
    { seed: 1, numRuns: 50 },
  );
});

test('whatever a client does, the tree stays bounded and picks a ready stream with no ready ancestor', (t) => {
  const id = fc.integer({ min: 1, max: 250 });
  const action = fc.tuple(
    fc.constantFrom('open', 'close', 'ready', 'blocked', 'move', 'move', 'move'),
    id,
    id,
    fc.boolean(),
  );
  fc.assert(
    fc.property(fc.array(action, { minLength: 800, maxLength: 1000 }), (actions) => {
      const [tree, open, used] = [new DependencyTree(), new Map(), new Set()];
      for (const [kind, target, other, exclusive] of actions) {
        const node = open.get(target);
        if (kind === 'open' && !used.has(target)) open.set(target, tree.open(used.add(target) && target));
        else if (kind === 'close' && node) tree.close(open.delete(target) && node);
        else if (kind === 'move' && target !== other)
          tree.prioritise(target, { parent: other % 9 === 0 ? 0 : other, weight: other, exclusive });
        else if (node && kind !== 'open') tree.setReady(node, kind === 'blocked' ? null : node);
        const picked = tree.pick();
        let sound =
          (picked !== null) === [...open.values()].some(({ ready }) => ready !== null) && tree.size <= open.size + 132;
        for (let above = picked?.parent; above; above = above.parent) sound &&= above.ready === null;
        if (!sound) return false;
      }
      return t.true(tree.size > 100);
    }),
    { seed: 1, numRuns: 15 },
  );
});

test('the priority field', (t) => {
  for (const [field, urgency, incremental] of [
    ['', 3, false],
    ['u=0, i', 0, true],
    ['i=?0,u=7', 7, false],
    ['u=8, i=?1;x', 3, true],
    ['x=1, u=1;a, in', 1, false],
  ]) {
    t.deepEqual(parsePriorityField(field), { urgency, incremental }, field);
  }
});

test('requests past http2-max-concurrent-requests-per-connection wait their turn', async (t) => {
  const [started, release] = [[], gate()];
  const paths = { '/': handledBy((request) => (started.push(request.path), release)) };
  const peer = rawHttp2((await startSite(t, { paths, 'http2-max-concurrent-requests-per-connection': 2 })).port);
  t.teardown(() => peer.socket.destroy());
  peer.send(...[1, 3, 5, 7].map((id) => requestFrame(id, `/${id}`)), frame('RST_STREAM', 0, 5, word(8)));
  await peer.roundTrip();
  t.deepEqual(started, ['/1', '/3']);
  release.open({ body: 'done' });
  await peer.waitFor({ type: 'DATA', id: 7 });
  t.deepEqual(started, ['/1', '/3', '/7']);
});

test('a client that resets streams wholesale stops reaching the handlers', async (t) => {
  let started = 0;
  const paths = { '/': handledBy(() => (started++, new Promise(() => {}))) };
  const peer = rawHttp2((await startSite(t, { paths, 'http2-dos-delay': 60_000 })).port);
  t.teardown(() => peer.socket.destroy());
  peer.send(
    ...Array.from({ length: 450 }, (_, i) => [
      requestFrame(i * 2 + 1, '/'),
      frame('RST_STREAM', 0, i * 2 + 1, word(8)),
    ]).flat(),
  );
  await peer.roundTrip();
  t.true(started > 200 && started < 450, `${started}`);
});
