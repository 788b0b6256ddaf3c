// The commands that stand beside a server.
import { Argument, type Command, Option } from 'commander';
import { ALGORITHMS } from '../../core/features/auth/hash-kinds.js';
import type { BenchFlags } from '../bench/flags.js';
import type { Shell } from '../completion.js';
import type { GatewayFlags } from '../fastcgi-cgi.js';
import type { AddFlags, PasswordFlags } from '../htpasswd.js';
import type { TailFlags } from '../log-tail.js';
import { print } from '../print.js';
import { subcommand, withExamples } from './declare.js';

export function declareLogTail(program: Command): void {
  const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  const tail = subcommand(program, 'log-tail', 'follow, filter and sum up access logs')
    .argument('[FILE...]', 'the logs, plain or gzip; - is standard input')
    .option('-c, --conf <FILE>', "take the logs' paths and formats from a configuration")
    .option(
      '--format <FORMAT>',
      "the % format of the lines, H2O's or Apache's; combined, common and JSON lines need none",
    )
    .addOption(
      new Option('--escape <KIND>', 'the escapes of --format; json if that begins with {').choices(['apache', 'json']),
    )
    .option(
      '-n, --lines <N>',
      'start N lines before the end (default: 10; all with --no-follow or --since, and of gzip or a pipe)',
    )
    .option('--no-follow', 'read what is there, and exit')
    .option('--status <LIST>', 'only these statuses or classes, such as 5xx,404', collect)
    .option('--method <LIST>', 'only these methods', collect)
    .option('--path <REGEX>', 'only paths that match, without their query', collect)
    .option('--addr <CIDR>', 'only clients in these blocks, such as 10.0.0.0/8,::1', collect)
    .option('--since <WHEN>', 'only requests since a time ago, such as 10m, or since a date and time')
    .option('--slower-than <DURATION>', 'only requests that took longer, such as 200ms')
    .option('--json', 'print one JSON object a line')
    .option('--stats', 'show rate, statuses, latency, top paths and top clients in place of lines')
    .action(async (files: string[], flags: TailFlags) =>
      (await import('../log-tail.js')).logTail(files, { conf: program.opts().conf, ...flags }),
    );
  withExamples(tail, [
    ['h2o log-tail -c /etc/h2o/h2o.conf', "follow a configuration's logs"],
    ['h2o log-tail access.log --status 5xx,404 --since 10m', 'show recent errors, and then new ones'],
    ['h2o log-tail --no-follow --stats access.log access.log.1.gz', 'sum up two files'],
  ]);
}

export function declareBench(program: Command): void {
  const bench = subcommand(
    program,
    'bench',
    'measure the throughput and latency of a server; several URLs take turns and are compared',
  )
    .argument('<URL...>', 'what to ask for')
    .option('-c, --connections <N>', 'how many connections to use', '10')
    .addOption(
      new Option(
        '-d, --duration <TIME>',
        'how long to run for each URL, in seconds or with a unit (default: 10s)',
      ).conflicts('requests'),
    )
    .option('-n, --requests <N>', 'make exactly this many requests of each URL, in place of a duration')
    .option('--h2', 'speak HTTP/2: by ALPN over TLS, or else by prior knowledge')
    .addOption(new Option('--h3', 'speak HTTP/3, to the UDP port of an https URL').conflicts('h2'))
    .option('-m, --streams <N>', 'how many requests each HTTP/2 or HTTP/3 connection has in flight (default: 1)')
    .option('--rate <N>', 'hold this many requests a second, and measure each from when it was due')
    .option('--workers <N>', 'how many processes make the load', '1')
    .option('--warmup <TIME>', 'run this long first, without counting')
    .option('-X, --method <METHOD>', 'the method (default: GET, or POST with a body)')
    .option('-H, --header <HEADER>', 'add "Name: value"; may be repeated', (line: string, lines: string[] = []) => [
      ...lines,
      line,
    ])
    .option('--body <TEXT>', 'the request body, or @FILE for the content of a file')
    .option('-k, --insecure', 'accept any certificate')
    .option('--timeout <TIME>', 'how long one request may take', '10s')
    .option('--json', 'print the result as one JSON object')
    .option('--max-errors <N>', 'exit 1 if more requests fail or get a status of 400 or more')
    .option('--max-p99 <TIME>', 'exit 1 if the 99th percentile is slower, such as 50ms')
    .option('--min-rate <N>', 'exit 1 if fewer requests a second are answered')
    .action(async (urls: string[], flags: BenchFlags) => (await import('../bench.js')).bench(urls, flags));
  withExamples(bench, [
    ['h2o bench -c 64 -d 10s http://127.0.0.1:8080/', 'find the throughput'],
    ['h2o bench --h2 -m 32 -k https://127.0.0.1:8443/ https://127.0.0.1:9443/', 'compare two servers over HTTP/2'],
    [
      'h2o bench --rate 500 -d 30s --max-errors 0 --max-p99 50ms http://127.0.0.1:8080/',
      'watch a deploy, and fail if it shows',
    ],
  ]);
}

export function declareHtpasswd(program: Command): void {
  const htpasswd = subcommand(program, 'htpasswd', 'manage a password file for basic-auth, Htpasswd or Apache');
  const action = (name: string, description: string): Command =>
    subcommand(htpasswd, name, description).argument('<FILE>', 'the password file');
  const userAction = (name: string, description: string): Command =>
    action(name, description).argument('<USER>', "the user's name");
  const stdin = ['--password-stdin', 'read the password from standard input, in place of a prompt'] as const;
  userAction('add', 'add a user or change a password, creating the file if need be')
    .addOption(new Option('--algorithm <NAME>', 'how to hash the password').choices(ALGORITHMS).default('bcrypt'))
    .option('--cost <N>', "bcrypt's cost, 4 to 17 (default: 10), or the rounds of sha256 and sha512 (default: 5000)")
    .option(...stdin)
    .action(async (file: string, user: string, flags: AddFlags) =>
      (await import('../htpasswd.js')).add(file, user, flags),
    );
  userAction('remove', 'remove a user').action(async (file: string, user: string) =>
    (await import('../htpasswd.js')).remove(file, user),
  );
  userAction('verify', 'check a password; the exit status is 0 if it is right, and 1 if not')
    .option(...stdin)
    .action(async (file: string, user: string, flags: PasswordFlags) =>
      (await import('../htpasswd.js')).verify(file, user, flags),
    );
  action('list', 'print the users, one a line').action(async (file: string) =>
    (await import('../htpasswd.js')).list(file),
  );
  withExamples(htpasswd, [
    ['h2o htpasswd add /etc/h2o/htpasswd admin', 'add a user, asking for the password'],
    ['printenv PASSWORD | h2o htpasswd add users deploy --password-stdin', 'add a user from a script'],
    ['h2o htpasswd list /etc/h2o/htpasswd', 'list the users'],
  ]);
}

export function declareFastCgiCgi(program: Command): void {
  const gateway = subcommand(program, 'fastcgi-cgi', 'run CGI scripts for a web server that speaks FastCGI')
    .option(
      '--listen <SOCKET|HOST:PORT>',
      'where to listen, replacing an old socket (default: the socket on descriptor 0, which fastcgi.spawn gives)',
    )
    .option('--max-workers <N>', 'the most scripts that run at once; further requests wait their turn', '256')
    .option('--pass-authz', 'give scripts the Authorization header, as HTTP_AUTHORIZATION')
    .option('--user <NAME>', 'when started as root, become this user once listening')
    .action(async (flags: GatewayFlags) => (await import('../fastcgi-cgi.js')).runGateway(flags));
  withExamples(gateway, [
    ['h2o fastcgi-cgi --listen /run/cgi.sock --user www-data', 'run scripts for nginx or another server'],
    ['h2o fastcgi-cgi --listen 127.0.0.1:9000 --max-workers 4', 'run four scripts at a time'],
  ]);
}

export function declareCompletion(program: Command): void {
  const completion = subcommand(program, 'completion', "print a shell's completion script")
    .addArgument(new Argument('<SHELL>', 'the shell').choices(['bash', 'zsh', 'fish']))
    .action(async (shell: Shell) => print((await import('../completion.js')).completionScript(program, shell)));
  withExamples(completion, [
    ['source <(h2o completion bash)', 'in ~/.bashrc'],
    ['source <(h2o completion zsh)', 'in ~/.zshrc, after compinit'],
    ['h2o completion fish > ~/.config/fish/completions/h2o.fish', 'once, for fish'],
  ]);
}
