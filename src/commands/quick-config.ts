// The configuration that `h2o serve DIR` stands for.
import { existsSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseUrl, withoutH2c } from '../core/client/origin.js';
import type { Config } from '../core/config/tree.js';
import { usableCpus } from '../core/system/cpu-count.js';
import { toOctets } from '../core/system/octets.js';
import { shellQuote } from '../core/system/shell-quote.js';
import { EXIT_FAILURE, EXIT_USAGE, Exit } from './exit.js';

export interface QuickFlags {
  listen?: string;
  tls?: boolean;
  http3?: boolean;
  proxy?: string;
  preserveHost?: boolean;
  php?: string;
  spa?: boolean;
}

/** These flags describe a site, so they cannot be used together with a configuration file. */
export const QUICK_FLAGS: readonly (keyof QuickFlags)[] = [
  'listen',
  'tls',
  'http3',
  'proxy',
  'preserveHost',
  'php',
  'spa',
];

/** Each worker takes memory, and a directory that is served from the command line needs only a few. */
const MAX_WORKERS = 4;

export function quickConfig(directory: string | undefined, flags: QuickFlags): Config {
  const listen = parseAddress('--listen', flags.listen ?? '8080');
  if (flags.http3 && !flags.tls) throw new Exit(EXIT_USAGE, '--http3 needs --tls, since HTTP/3 is always encrypted');
  // With --proxy, files are served only from a directory that was named.
  const files = flags.proxy !== undefined && directory === undefined ? {} : serveFiles(directory ?? '.');
  return {
    listen,
    'num-threads': Math.min(usableCpus(), MAX_WORKERS),
    'access-log': process.stdout.isTTY ? terminalLog() : undefined,
    'hosts': {
      default: {
        paths: {
          '/': { ...files, ...fallBack(directory ?? '.', flags), ...runPhp(directory ?? '.', flags), ...passOn(flags) },
        },
      },
    },
  };
}

/** log-tail shows the lines, in columns and in colour. */
function terminalLog(): Config {
  const format = '%h %u %t "%r" %s %b %{duration}x';
  const words = [
    process.execPath,
    fileURLToPath(new URL('../cli.js', import.meta.url)),
    'log-tail',
    '--format',
    format,
    '-',
  ];
  return { path: `| exec ${words.map(shellQuote).join(' ')}`, format };
}

function serveFiles(directory: string): Config {
  const stats = statSync(directory, { throwIfNoEntry: false });
  if (stats?.isDirectory() !== true) {
    throw new Exit(
      EXIT_FAILURE,
      stats === undefined
        ? `the directory ${directory} does not exist`
        : `${directory} is not a directory; to run a configuration, use -c`,
    );
  }
  return { 'file.dir': directory, 'file.hide-dotfiles': true };
}

function fallBack(directory: string, { spa, proxy }: QuickFlags): Config {
  if (spa !== true) return {};
  if (proxy !== undefined)
    throw new Exit(
      EXIT_USAGE,
      '--spa and --proxy both take the requests that name no file; to give each its own path, use a configuration',
    );
  if (!existsSync(join(directory, 'index.html')))
    throw new Exit(EXIT_FAILURE, `--spa needs ${join(directory, 'index.html')}, which does not exist`);
  return { 'file.try': ['/index.html'] };
}

function runPhp(directory: string, { php, spa, proxy }: QuickFlags): Config {
  if (php === undefined) return {};
  if (spa === true || proxy !== undefined)
    throw new Exit(
      EXIT_USAGE,
      `--php and ${spa === true ? '--spa' : '--proxy'} both take the requests that name no file; to give each its own path, use a configuration`,
    );
  return {
    'file.index': ['index.php', 'index.html', 'index.htm'],
    'file.custom-handler': { 'extension': ['.php', '.phtml'], 'fastcgi.connect': parsePhpSocket(php) },
    'file.try': ['/index.php'],
    'fastcgi.document_root': resolve(directory),
    'fastcgi.resolve-links': true,
  };
}

function parsePhpSocket(value: string): Config {
  if (/^([^/]+:)?\d+$/.test(value)) {
    const { host, port } = parseAddress('--php', value);
    return { host: host.replace(/^\[|\]$/g, ''), port };
  }
  const path = resolve(value.replace(/^unix:/, ''));
  if (statSync(path, { throwIfNoEntry: false })?.isSocket() === true) return { type: 'unix', port: path };
  throw new Exit(
    EXIT_FAILURE,
    `--php takes php-fpm's socket, port or HOST:PORT, but ${path} is not a socket; is php-fpm running?`,
  );
}

function passOn({ proxy: url, preserveHost }: QuickFlags): Config {
  if (url === undefined && preserveHost === true) throw new Exit(EXIT_USAGE, '--preserve-host needs --proxy');
  if (url === undefined) return {};
  if (parseUrl(toOctets(withoutH2c(url))) === null)
    throw new Exit(EXIT_USAGE, `--proxy takes a URL, such as http://127.0.0.1:3000, but got ${JSON.stringify(url)}`);
  return {
    'proxy.reverse.url': url,
    'proxy.websocket': true,
    'proxy.preserve-host': preserveHost,
    'proxy.header.set': { '!format': 'X-Forwarded-Host: %V' },
  };
}

function parseAddress(flag: string, value: string): { host: string; port: number } {
  const [, host, port] = /^(?:(\[[^\]]+\]|[^:]+):)?(\d{1,5})$/.exec(value) ?? [];
  if (port === undefined || Number(port) > 65535) {
    throw new Exit(
      EXIT_USAGE,
      `${flag} takes PORT or HOST:PORT, such as 8080 or [::1]:8080, but got ${JSON.stringify(value)}`,
    );
  }
  return { host: host ?? '127.0.0.1', port: Number(port) };
}
