// What `h2o serve --tls` adds to the configuration of `h2o serve`.
import { hostname, networkInterfaces } from 'node:os';
import { domainToASCII } from 'node:url';
import type { Config } from '../core/config/tree.js';
import { type LocalCertificate, ensureLocalCertificate } from '../core/features/tls/local-ca/local-ca.js';
import { escapeControls } from '../core/system/escape.js';
import { shellQuote } from '../core/system/shell-quote.js';

/** It also tells the user how to trust the certificate. */
export async function withLocalTls(config: Config, http3: boolean | undefined): Promise<Config> {
  const listen = config.listen as { host: string };
  const host = listen.host.replace(/^\[(.*)\]$/, '$1');
  const made =
    host === '0.0.0.0' || host === '::'
      ? await ensureLocalCertificate(null, machineNames())
      : await ensureLocalCertificate(asciiName(host) || host, []);
  const ssl = { 'certificate-file': made.certificateFile, 'key-file': made.keyFile };
  process.stdout.write(advise(made, host));
  return { ...config, listen: { ...listen, ssl }, http3 };
}

/**
 * The names for the certificate. A server that listens on every address may be reached by any of them, or by the
 * machine's name.
 */
function machineNames(): string[] {
  const addresses = Object.values(networkInterfaces())
    .flatMap((list) => list ?? [])
    .filter(({ scopeid }) => !scopeid);
  return [asciiName(hostname()), ...addresses.map(({ address }) => address)].filter((name) => name !== '');
}

/** As a certificate has it, with no dot at the end. It is '' for what cannot be a DNS name. */
function asciiName(name: string): string {
  return domainToASCII(name).replace(/\.$/, '');
}

function advise({ caFile, pin, separateCa, leftOut }: LocalCertificate, host: string): string {
  const nickname = separateCa === null ? 'h2o-local-ca' : `h2o-local-ca-${separateCa}`;
  const file = /^[\w@%+=:,./-]+$/.test(caFile) ? caFile : shellQuote(caFile);
  const system =
    process.platform === 'darwin'
      ? [`  macOS:     security add-trusted-cert -k ~/Library/Keychains/login.keychain-db ${file}`]
      : [
          `  Debian:    sudo cp ${file} /usr/local/share/ca-certificates/${nickname}.crt && sudo ` +
            'update-ca-certificates',
          `  Chromium:  certutil -d sql:$HOME/.pki/nssdb -A -t C,, -n ${nickname} -i ${file}`,
        ];
  return [
    ...(separateCa === null ? [] : [`Your usual local CA may not sign for ${host}, so this host has a CA of its own.`]),
    ...leftOut.map(
      (name) =>
        `The certificate leaves out ${name}, which your local CA may not sign for. To serve it, name it in --listen.`,
    ),
    'The certificate comes from your own local CA. To trust it:',
    `  curl:      curl --cacert ${file} URL`,
    `  Node:      export NODE_EXTRA_CA_CERTS=${file}`,
    ...system,
    '  Firefox:   import that file under Settings, Certificates, Authorities',
    'Or have a proxy in front accept this key alone:',
    '  proxy.ssl.verify-peer: OFF',
    `  proxy.ssl.pin: ${pin}`,
  ]
    .map((line) => `${escapeControls(line)}\n`)
    .join('');
}
