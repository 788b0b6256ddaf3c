// CPU time and memory of a whole process tree, from /proc.
import { readFileSync, readdirSync } from 'node:fs';

export function processTree(pid) {
  const children = tasksOf(pid).flatMap((task) => read(`${task}/children`).split(' ').filter(Boolean));
  return [pid, ...children.flatMap((child) => processTree(Number(child)))];
}

/** Seconds on a CPU, user and system, summed over every thread. */
export function cpuSeconds(pid) {
  return (
    processTree(pid)
      .flatMap(tasksOf)
      .reduce((sum, task) => sum + Number(read(`${task}/schedstat`).split(' ')[0]), 0) / 1e9
  );
}

export function residentMegabytes(pid) {
  return Number(/VmRSS:\s+(\d+)/.exec(read(`/proc/${pid}/status`))?.[1] ?? 0) / 1024;
}

/** The proportional size of a whole tree, in which a page that several processes share counts once. */
export function proportionalMegabytes(pid) {
  const sizeOf = (each) => Number(/^Pss:\s+(\d+)/m.exec(read(`/proc/${each}/smaps_rollup`))?.[1] ?? 0);
  return processTree(pid).reduce((sum, each) => sum + sizeOf(each), 0) / 1024;
}

function tasksOf(pid) {
  try {
    return readdirSync(`/proc/${pid}/task`).map((task) => `/proc/${pid}/task/${task}`);
  } catch {
    return [];
  }
}

function read(path) {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
