// The commands that run, check, replace or inspect a server.
import { type Command, Option } from 'commander';
import type { CheckFlags } from '../check-config.js';
import type { DeployFlags } from '../hot-deploy.js';
import type { ServeFlags } from '../serve.js';
import type { StatusFlags } from '../status.js';
import { subcommand, withExamples } from './declare.js';

export function declareServe(program: Command): void {
  const serve = withServerFlags(subcommand(program, 'serve', 'serve a directory, or run a configuration'))
    .argument('[DIR]', 'the directory to serve; without it, ./h2o.conf if there is one, or else the current directory')
    .option('-l, --listen <[HOST:]PORT>', 'where to listen when serving a directory (default: 127.0.0.1:8080)')
    .option('--spa', 'answer a request that names no file with /index.html, as a single-page application needs')
    .option('--tls', 'serve HTTPS, with a certificate from a local CA that is made on first use')
    .option('--http3', 'with --tls, serve HTTP/3 too, on the same port number over UDP')
    .option('--proxy <URL>', 'pass requests, WebSockets too, to this backend; with DIR, those that name no file there')
    .option('--preserve-host', "with --proxy, send the client's Host header in place of the backend's own name")
    .option('--php <SOCKET>', "run DIR's PHP scripts with the php-fpm at this Unix socket, port or HOST:PORT")
    .action(async (directory: string | undefined, flags: ServeFlags) =>
      (await import('../serve.js')).serve(directory, { ...program.opts(), ...flags }),
    );
  withExamples(serve, [
    ['h2o serve', 'run ./h2o.conf, or serve the current directory'],
    ['h2o serve ./public --listen 0.0.0.0:3000', 'serve a directory to the network'],
    ['h2o serve ./dist --spa', 'serve a single-page application'],
    ['h2o serve ./public --tls', 'serve a directory at https://localhost:8080/'],
    ['h2o serve --proxy http://127.0.0.1:3000', 'stand in front of an application'],
    ['h2o serve --proxy h2c://127.0.0.1:50051', 'the same over HTTP/2, as for gRPC'],
    ['h2o serve ./wordpress --php /run/php/php-fpm.sock', 'serve a PHP site, with index.php as its front controller'],
    ['h2o serve -c /etc/h2o/h2o.conf', 'run a configuration'],
  ]);
}

export function declareCheckConfig(program: Command): void {
  const check = subcommand(program, 'check-config', 'find every error in a configuration, without starting anything')
    .argument('[FILE...]', 'the configurations; without one, ./h2o.conf if there is one, or else /etc/h2o/h2o.conf')
    .option('-c, --conf <FILE>', 'another way to name a configuration')
    .option('--no-files', 'skip what depends on the target machine: files, users and unset variables')
    .option('--strict', 'make every warning an error')
    .addOption(
      new Option('--format <FORMAT>', 'how to print what is found').choices(['text', 'json', 'github']).default('text'),
    )
    .option('--explain <URL>', 'also print the host, path, handlers and filters that this URL would meet')
    .action(async (files: string[], flags: CheckFlags) =>
      (await import('../check-config.js')).checkConfig(files, { conf: program.opts().conf, ...flags }),
    );
  withExamples(check, [
    ['h2o check-config /etc/h2o/h2o.conf', 'check a configuration as serve would load it'],
    ['h2o check-config --no-files --strict --format github h2o.conf', 'check it in CI'],
    ['h2o check-config --explain https://example.com/admin/', 'show what a request would meet'],
  ]);
}

export function declareHotDeploy(program: Command): void {
  const deploy = subcommand(
    program,
    'hot-deploy',
    'move a running server to the configuration and code now on disk, losing no request',
  )
    .option('-c, --conf <FILE>', "the running server's configuration (default: ./h2o.conf, or else /etc/h2o/h2o.conf)")
    .option('--pid-file <FILE>', 'find the server by its pid file')
    .option('--health <PATH>', 'a path or URL that each new worker must answer with 2xx before it gets traffic')
    .option(
      '--timeout <SECONDS>',
      'how long it may take until the new workers serve; a unit may follow: ms, s, m or h (default: 60)',
    )
    .option(
      '--drain-timeout <SECONDS>',
      "how long the old workers have to finish (default: the configuration's drain-timeout, or 30)",
    )
    .option('--watch <SECONDS>', 'keep the old workers ready for this long, and go back to them if the new ones fail')
    .option(
      '--max-error-rate <PERCENT>',
      "with --watch, by how many percentage points the share of 5xx answers may pass the old workers' (default: 5)",
    )
    .option('--canary <PERCENT>', 'with --watch, give the new workers only this share of new connections meanwhile')
    .option('--no-wait', 'return at the switch, or at the end of the watch, without waiting for the drain')
    .option('--json', 'print the outcome as one JSON object')
    .action(async (flags: DeployFlags) =>
      (await import('../hot-deploy.js')).hotDeploy({ conf: program.opts<DeployFlags>().conf, ...flags }),
    );
  withExamples(deploy, [
    ['h2o hot-deploy -c /etc/h2o/h2o.conf', 'deploy; the exit status is 0, 78 for a bad configuration, or 1'],
    ['h2o hot-deploy -c h2o.conf --health /healthz', 'keep the old workers unless the new ones are healthy'],
    ['h2o hot-deploy -c h2o.conf --watch 2m --canary 10', 'try the new workers on a tenth of the connections first'],
    [
      'h2o hot-deploy --pid-file /run/h2o.pid --drain-timeout 5m --json',
      'let long downloads finish, and report to a script',
    ],
  ]);
}

export function declareStatus(program: Command): void {
  const status = subcommand(
    program,
    'status',
    "show a running server's generations, workers, listeners, certificates and last deploys",
  )
    .option('-c, --conf <FILE>', "the running server's configuration (default: ./h2o.conf, or else /etc/h2o/h2o.conf)")
    .option('--pid-file <FILE>', 'find the server by its pid file')
    .option('--json', 'print the status as one JSON object')
    .action(async (flags: StatusFlags) =>
      (await import('../status.js')).status({ conf: program.opts<StatusFlags>().conf, ...flags }),
    );
  withExamples(status, [
    ['h2o status -c /etc/h2o/h2o.conf', 'show the server; the exit status is 0, or 1 if it does not answer'],
    ['h2o status --pid-file /run/h2o.pid --json', 'report to a script'],
  ]);
}

/** H2O's own flags, which work with and without `serve`. */
export function withServerFlags(command: Command): Command {
  return command
    .option('-c, --conf <FILE>', 'the configuration to run')
    .option('-t, --test', 'test the configuration and exit, like --mode test')
    .addOption(
      new Option(
        '-m, --mode <MODE>',
        'how to run: worker and master stay in the foreground; daemon needs error-log',
      ).choices(['worker', 'master', 'daemon', 'test']),
    );
}
