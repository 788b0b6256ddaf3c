// What the VM's `require` finds by itself, known without starting one. A test holds this list to the interpreter's own.

/** The first part of each name. */
const NAMES = new Set(
  `English bundled_gems bundler cgi complex coverage date date_core delegate did_you_mean digest enc encdb enumerator erb
  error_highlight etc fcntl fiber fileutils find forwardable ipaddr json mkmf monitor net objspace open-uri open3 openssl
  optionparser optparse pathname pp prettyprint prism psych random rational rbconfig resolv ripper ruby2_keywords rubygems
  securerandom set shellwords singleton stringio strscan syntax_suggest tempfile thread time timeout tmpdir trans tsort un
  unicode_normalize uri weakref yaml zlib`.split(/\s+/),
);

/** False only if the name is surely not one of Ruby's own libraries. */
export function inStandardLibrary(name: string): boolean {
  return NAMES.has(name.split('/')[0].replace(/\.(rb|so)$/, ''));
}
