import { execa } from 'execa';
import { request } from '../../test/support/clients.js';
import { tempDir } from '../../test/support/files.js';
import { compare, printComparison } from '../rig/compare.js';
import { wrk } from '../rig/load.js';
import { cpuSeconds, processTree, residentMegabytes } from '../rig/processes.js';
import { LOAD_CORE, startServer } from '../rig/servers.js';

const HELLO = 'Proc.new { |env| [200, {"content-type" => "text/plain"}, ["Hello world\\n"]] }';
const helloSite = { paths: { '/': { 'mruby.handler': HELLO } } };
const SETS_HEADER = String.raw`Proc.new do |env|
  headers = {}
  headers["cache-control"] = "max-age=86400" if /\.(css|js)\z/.match(env["PATH_INFO"])
  [399, headers, []]
end`;
/** The load meets every rule and matches none. */
const RULES = `acl {
  deny { addr == "192.0.2.1" }
  deny { user_agent.match(/curl/i) && !addr.start_with?("192.168.") }
  redirect("https://example.com/", 301) { path =~ /moved/ }
}`;
/** Each way out of a handler that has leaked in some build of Ruby, and each way of waiting. */
const VARIED = `count = 0
lambda do |env|
  case (count += 1) % 50
  when 0 then sleep 0
  when 1 then return http_request("http://#{env["HTTP_HOST"]}/hello").join
  when 2 then return [200, {}, Enumerator.new { |out| out << "a" << "b" }]
  when 3..9 then (raise "caught" rescue nil)
  when 10..19 then env.each { break }
  when 20..29 then [1].each { return [200, {}, [{ "count" => count }.to_json]] }
  end
  [200, { "content-type" => "text/plain" }, ["Hello #{env["PATH_INFO"]}\\n"]]
end`;
const [CALLS, STEPS] = [1_000_000, 10];
/** V8 spends the first seconds of load compiling the interpreter's hot functions again. */
const WARM_UP_SECONDS = 6;

/** Runs for longer the first time that it meets a server. */
function warmed(load) {
  const warm = new Set();
  return (origin, seconds) => {
    const first = !warm.has(origin);
    warm.add(origin);
    return load(origin, first ? WARM_UP_SECONDS : seconds);
  };
}

export default {
  'acl': {
    title: 'A three-rule acl before a 612 B file, HTTP/1',
    async run(options) {
      const paths = { '/': { 'mruby.handler': RULES, 'file.dir': tempDir({ 'small.html': 'x'.repeat(612) }) } };
      printComparison(
        await compare(
          {
            servers: { h2o: { paths } },
            load: wrk('/small.html', ['-c64', '-H', 'User-Agent: Mozilla/5.0 (X11; Linux x86_64)']),
          },
          options,
        ),
      );
    },
  },
  'ruby-hello': {
    title: 'Hello from a compiled Ruby handler, HTTP/1',
    async run(options) {
      printComparison(await compare({ servers: { h2o: helloSite }, load: wrk('/') }, options));
    },
  },
  'ruby-header': {
    title: 'A compiled Ruby handler that matches the path and sets a header before a 612 B file, HTTP/1',
    async run(options) {
      const paths = { '/': { 'mruby.handler': SETS_HEADER, 'file.dir': tempDir({ 'small.css': 'x'.repeat(612) }) } };
      printComparison(await compare({ servers: { h2o: { paths } }, load: wrk('/small.css') }, options));
    },
  },
  'ruby-vm-hello': {
    title: 'Hello from a handler in the Ruby VM, HTTP/1',
    async run(options) {
      const servers = { 'h2o': helloSite, 'h2o-ts': { ...helloSite, 'mruby.compile': 'OFF' } };
      printComparison(await compare({ servers, load: warmed(wrk('/')) }, options));
    },
  },
  'ruby-memory': {
    title: "The Ruby VM's start time, and a worker's memory over a million calls",
    async run() {
      const began = performance.now();
      const server = await startServer('h2o-ts', {
        'mruby.compile': 'OFF',
        'paths': { '/hello': { 'mruby.handler': HELLO }, '/': { 'mruby.handler': VARIED } },
      });
      const megabytes = () => Math.max(...processTree(server.pid).map(residentMegabytes)).toFixed(0);
      try {
        await request(server.origin, '/hello');
        console.log(
          `  first answer after ${(performance.now() - began).toFixed(0)} ms and ` +
            `${cpuSeconds(server.pid).toFixed(2)} CPU-s, at ${megabytes()} MB`,
        );
        for (let step = 1; step <= STEPS; step++) {
          const { stdout } = await execa('taskset', [
            '-c',
            LOAD_CORE,
            'h2load',
            '--h1',
            '-c64',
            `-n${CALLS / STEPS}`,
            `${server.origin}/`,
          ]);
          if (!stdout.includes(`${CALLS / STEPS} 2xx`)) throw new Error(`requests failed:\n${stdout}`);
          console.log(`  ${String((step * CALLS) / STEPS).padStart(8)} calls ${megabytes().padStart(5)} MB`);
        }
      } finally {
        await server.stop();
      }
    },
  },
};
