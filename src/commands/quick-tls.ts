// What `h2o serve --tls` adds to the configuration of `h2o serve`.
import { hostname, networkInterfaces } from 'node:os';
import { domainToASCII } from 'node:url';
import type { Config } from '../core/config/tree.js';
import { escapeControls } from '../core/http/escape.js';
import { shellQuote } from '../core/shell-quote.js';
import { type LocalCertificate, ensureLocalCertificate } from '../core/tls/local-ca.js';

/** It also tells the user how to trust the certificate. */
export async function withLocalTls(config: Config): Promise<Config> {
  const listen = config.listen as { host: string };
  const made = await ensureLocalCertificate(namesFor(listen.host.replace(/^\[(.*)\]$/, '$1')));
  const ssl = { 'certificate-file': made.certificateFile, 'key-file': made.keyFile };
  process.stdout.write(advise(made));
  return { ...config, listen: { ...listen, ssl } };
}

/** A server on every address may be asked for by any of them, or by the machine's name. */
function namesFor(host: string): string[] {
  if (host !== '0.0.0.0' && host !== '::') return [domainToASCII(host) || host];
  const addresses = Object.values(networkInterfaces()).flatMap((list) => list ?? []).filter(({ scopeid }) => !scopeid);
  return [domainToASCII(hostname()), ...addresses.map(({ address }) => address)].filter((name) => name !== '');
}

function advise({ caFile, pin }: LocalCertificate): string {
  const file = /^[\w@%+=:,./-]+$/.test(caFile) ? caFile : shellQuote(caFile);
  const system = process.platform === 'darwin'
    ? [`  macOS:     security add-trusted-cert -k ~/Library/Keychains/login.keychain-db ${file}`]
    : [
      `  Debian:    sudo cp ${file} /usr/local/share/ca-certificates/h2o-local-ca.crt && sudo update-ca-certificates`,
      `  Chromium:  certutil -d sql:$HOME/.pki/nssdb -A -t C,, -n h2o-local-ca -i ${file}`,
    ];
  return [
    'The certificate comes from your own local CA. To trust it:',
    `  curl:      curl --cacert ${file} URL`,
    `  Node:      export NODE_EXTRA_CA_CERTS=${file}`,
    ...system,
    '  Firefox:   import that file under Settings, Certificates, Authorities',
    'Or have a proxy in front accept this key alone:',
    '  proxy.ssl.verify-peer: OFF',
    `  proxy.ssl.pin: ${pin}`,
  ].map((line) => `${escapeControls(line)}\n`).join('');
}
