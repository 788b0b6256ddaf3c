// Starts Ruby, writes its memory to a file, and says so. It has a thread of its own so that the memory goes when it does.
import { parentPort, workerData } from 'node:worker_threads';
import { Interpreter } from './interpreter.js';
import type { SnapshotThreadData } from './protocol.js';
import { writeSnapshot } from './snapshot-file.js';

const { recipe, key, fd } = workerData as SnapshotThreadData;
// If the library fails here, it fails again in the VM, which can report it.
const ruby = new Interpreter(recipe, { seekDevice: () => 0, writeError: () => {} });
ruby.start();
writeSnapshot(fd, key, ruby.memory.bytes());
// A thread that ends by itself first waits for all of V8's background work, so this one stays until it is terminated.
parentPort?.on('message', () => {}).postMessage(null);
