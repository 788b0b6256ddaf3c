// Where a worker process starts.
import { preload } from '../preload.js';

preload(import.meta.url, './worker-process.js');
await import('./worker-process.js');
