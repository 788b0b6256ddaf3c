// CI has 20 minutes on two cores, so it leaves out these files, which take long and test parts that seldom change.
const SLOW_FILES = [
  'test/commands/bench.test.js',
  'test/features/acme/challenges.test.js',
  'test/features/acme/faults.test.js',
  'test/features/acme/renewal.test.js',
  'test/fleet/haproxy.test.js',
  'test/system/sandbox.test.js',
];
const leftOut = process.env.H2O_TEST_QUICK === '1' ? SLOW_FILES : [];

export default {
  files: ['test/**/*.test.js', ...leftOut.map((file) => `!${file}`)],
  timeout: '2m',
  workerThreads: false,
  // Many files spend their time waiting for processes, so two cores are kept busy only by more than two files.
  concurrency: 4,
  // Node reads this file as it starts, which would add about 60 ms to each of the thousands of processes that tests run.
  environmentVariables: { NODE_EXTRA_CA_CERTS: '' },
};
