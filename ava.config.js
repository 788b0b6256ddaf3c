export default {
  files: ['test/**/*.test.js'],
  timeout: '2m',
  workerThreads: false,
  // Many files spend their time waiting for processes, so two cores are kept busy only by more than two files.
  concurrency: 4,
  // Node reads this file as it starts, which would add about 60 ms to each of the thousands of processes that tests run.
  environmentVariables: { NODE_EXTRA_CA_CERTS: '' },
};
