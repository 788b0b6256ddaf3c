// RFC 7540's dependency tree (section 5.3). A stream sends before those that depend on it, and siblings share by
// weight. Each node keeps its ready children in a calendar queue of 32 slots. After sending a frame, a child moves on
// by 31/weight slots, so heavier children come round more often. A bit mask shows the next slot in use, so choosing
// costs the same however many siblings there are.
import { type Linked, insert, remove } from '../../multiplex/ring.js';
import type { StreamTree } from '../../multiplex/scheduler.js';
import type { Priority } from '../frames.js';

const SLOTS = 32;
/** Slots are counted in 256ths, so that the heaviest weight still moves. */
const FRACTION = 256;
const STRIDE = (SLOTS - 1) * FRACTION;
/** Idle and closed streams that are kept as parents. Past that, the oldest goes. */
const MAX_IDLE = 100;
const MAX_CLOSED = 32;

export class TreeNode<S> implements Linked<TreeNode<S>> {
  before: TreeNode<S> | null = null;
  after: TreeNode<S> | null = null;
  parent: TreeNode<S> | null = null;
  weight = 16;
  /** The stream, while it has a frame to send. */
  ready: S | null = null;
  readonly children = new Set<TreeNode<S>>();
  /** Its slot on its parent's calendar, or -1; and the part of a slot that it has used up. */
  slot = -1;
  carry = 0;
  calendar: (TreeNode<S> | null)[] | null = null;
  occupied = 0;
  today = 0;

  constructor(readonly id: number) {}
}

export class DependencyTree<S extends { node: TreeNode<S> | null }> implements StreamTree<S> {
  private readonly root = new TreeNode<S>(0);
  private readonly nodes = new Map<number, TreeNode<S>>();
  /** Oldest first. */
  private readonly idle = new Set<TreeNode<S>>();
  private readonly closed = new Set<TreeNode<S>>();

  get hasReady(): boolean {
    return this.root.occupied !== 0;
  }

  get size(): number {
    return this.nodes.size;
  }

  /** The node of a stream that is open, with the default priority unless it was given one while idle. */
  open(id: number): TreeNode<S> {
    const node = this.nodes.get(id) ?? this.create(id);
    this.idle.delete(node);
    return node;
  }

  close(node: TreeNode<S>): void {
    this.setReady(node, null);
    this.retain(this.closed, node, MAX_CLOSED);
  }

  /** A stream that has no node yet is taken to be idle. */
  prioritise(id: number, { parent: parentId, weight, exclusive }: Priority): void {
    const node = this.nodes.get(id) ?? this.retain(this.idle, this.create(id), MAX_IDLE);
    const parent = parentId === 0 ? this.root : this.nodes.get(parentId);
    node.weight = parent === undefined ? 16 : weight;
    if (parent === undefined) return move(node, this.root);
    if (node.children.size > 0 && descendsFrom(parent, node)) move(parent, node.parent as TreeNode<S>);
    move(node, parent);
    if (exclusive) for (const sibling of parent.children) if (sibling !== node) move(sibling, node);
  }

  markReady(stream: S, ready: boolean): void {
    this.setReady(stream.node as TreeNode<S>, ready ? stream : null);
  }

  setReady(node: TreeNode<S>, stream: S | null): void {
    node.ready = stream;
    update(node);
  }

  /** Gives the stream to send next, and moves it on in the calendar. It stays ready until `setReady` says otherwise. */
  pick(): S | null {
    let node = this.root;
    while (node.ready === null && node.occupied !== 0) {
      const ahead = (node.occupied >>> node.today) | (node.occupied << (SLOTS - node.today));
      node.today = (node.today + 31 - Math.clz32(ahead & -ahead)) % SLOTS;
      const child = node.calendar?.[node.today] as TreeNode<S>;
      unschedule(node, child);
      schedule(node, child);
      node = child;
    }
    return node.ready;
  }

  private create(id: number): TreeNode<S> {
    const node = new TreeNode<S>(id);
    this.nodes.set(id, node);
    move(node, this.root);
    return node;
  }

  private retain(kept: Set<TreeNode<S>>, node: TreeNode<S>, limit: number): TreeNode<S> {
    if (kept.add(node).size <= limit) return node;
    const [oldest] = kept;
    const parent = oldest.parent as TreeNode<S>;
    const total = [...oldest.children].reduce((sum, child) => sum + child.weight, 0);
    for (const child of oldest.children) {
      child.weight = Math.max(1, Math.round((oldest.weight * child.weight) / total));
      move(child, parent);
    }
    parent.children.delete(oldest);
    kept.delete(oldest);
    this.nodes.delete(oldest.id);
    return node;
  }
}

function descendsFrom<S>(node: TreeNode<S>, ancestor: TreeNode<S>): boolean {
  for (let above = node.parent; above !== null; above = above.parent) if (above === ancestor) return true;
  return false;
}

function move<S>(node: TreeNode<S>, parent: TreeNode<S>): void {
  const former = node.parent;
  if (former !== null) {
    former.children.delete(node);
    if (node.slot !== -1) unschedule(former, node);
    update(former);
  }
  node.parent = parent;
  parent.children.add(node);
  update(node);
}

/** A node is on its parent's calendar while it, or anything below it, is ready. */
function update<S>(changed: TreeNode<S>): void {
  for (let node = changed; node.parent !== null; node = node.parent) {
    const wanted = node.ready !== null || node.occupied !== 0;
    if (wanted === (node.slot !== -1)) return;
    if (wanted) schedule(node.parent, node);
    else unschedule(node.parent, node);
  }
}

function schedule<S>(parent: TreeNode<S>, child: TreeNode<S>): void {
  const calendar = (parent.calendar ??= new Array<TreeNode<S> | null>(SLOTS).fill(null));
  const distance = Math.floor(STRIDE / child.weight) + child.carry;
  child.carry = distance % FRACTION;
  child.slot = (parent.today + Math.floor(distance / FRACTION)) % SLOTS;
  calendar[child.slot] = insert(calendar[child.slot], child);
  parent.occupied |= 1 << child.slot;
}

function unschedule<S>(parent: TreeNode<S>, child: TreeNode<S>): void {
  const calendar = parent.calendar as (TreeNode<S> | null)[];
  calendar[child.slot] = remove(calendar[child.slot] as TreeNode<S>, child);
  if (calendar[child.slot] === null) parent.occupied &= ~(1 << child.slot);
  child.slot = -1;
}
