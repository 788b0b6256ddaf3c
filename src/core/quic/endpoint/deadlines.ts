// The connections of an endpoint, in a heap by when each must next be served. An entry only ever moves earlier, so a
// deadline that keeps being put off costs nothing until the old time comes.

export interface Scheduled {
  /** -1 while it is not in the heap. */
  heapIndex: number;
  heapTime: number;
}

export class Deadlines<T extends Scheduled> {
  private readonly heap: T[] = [];

  get first(): number {
    return this.heap.length === 0 ? Infinity : this.heap[0].heapTime;
  }

  /** Makes sure that `item` comes up at `time` or before. */
  advance(item: T, time: number): void {
    if (time >= item.heapTime) return;
    item.heapTime = time;
    this.siftUp(item, item.heapIndex < 0 ? this.heap.push(item) - 1 : item.heapIndex);
  }

  /** Removes and returns the first. */
  pop(): T {
    const [item] = this.heap;
    this.remove(item);
    return item;
  }

  remove(item: T): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    item.heapTime = Infinity;
    const last = this.heap.pop() as T;
    if (last !== item) this.siftUp(last, this.siftDown(last.heapTime, index));
  }

  private siftUp(item: T, index: number): void {
    const { heap } = this;
    while (index > 0 && heap[(index - 1) >> 1].heapTime > item.heapTime) {
      const parent = (index - 1) >> 1;
      this.place(heap[parent], index);
      index = parent;
    }
    this.place(item, index);
  }

  /** Moves the hole at `index` down past all that are earlier than `time`, and returns where it ends. */
  private siftDown(time: number, index: number): number {
    const { heap } = this;
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && heap[child + 1].heapTime < heap[child].heapTime) child++;
      if (heap[child].heapTime >= time) break;
      this.place(heap[child], index);
      index = child;
    }
    return index;
  }

  private place(item: T, index: number): void {
    this.heap[index] = item;
    item.heapIndex = index;
  }
}
