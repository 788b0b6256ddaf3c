export default {
  files: ['test/**/*.test.js'],
  timeout: '2m',
  workerThreads: false,
  concurrency: 3,
  // Node reads this file as it starts, which would add about 60 ms to each of the thousands of processes that tests run.
  environmentVariables: { NODE_EXTRA_CA_CERTS: '' },
};
