// Asks the VM what pieces of Ruby give, thousands at a time, so that the compiled engine can be held to its answers.
import { createServer } from '../../dist/core/index.js';

/**
 * A value is shown with all that a program could observe of it. A star marks what is frozen. The compiled
 * engine has only strings of bytes, so any other encoding is named. `eval` makes this handler run in the VM.
 */
const HANDLER = String.raw`
  module Oracle
    def self.quote(text) = '"' + text.b.gsub(/[^ !#-\[\]-~]/n) { |byte| "\\x%02x" % byte.ord } + '"'

    def self.bytes?(text) = text.encoding == Encoding::BINARY || (text.encoding == Encoding::US_ASCII && text.ascii_only?)

    def self.list(values, depth) = values.map { |value| show(value, depth + 1) }.join(", ")

    def self.show(value, depth = 0)
      return "..." if depth > 5
      case value
      when nil, true, false, Integer, Float then value.inspect
      when String then "#{value.encoding unless bytes?(value)}#{quote(value)}#{"*" if value.frozen?}"
      when Symbol then ":#{quote(value.name)}"
      when Array then "[#{list(value, depth)}]#{"*" if value.frozen?}"
      when Hash then "{#{list(value.to_a.flatten(1), depth)}}#{"*" if value.frozen?}"
      when Range then "(#{show(value.begin)}#{value.exclude_end? ? "..." : ".."}#{show(value.end)})"
      when Regexp then "/#{quote(value.source)}/#{value.options & 7}"
      when MatchData then "<match #{list(value.to_a, depth)}>"
      when Time then "<time #{value.to_i} #{value.nsec} #{value.utc? ? "UTC" : value.utc_offset}>"
      when Module then value.name
      else "<#{value.class}>"
      end
    end

    def self.answer(code)
      show(RubyVM::InstructionSequence.compile(code, "case").eval)
    rescue Exception => error
      "#{error.class}: #{quote(error.message)}"
    end
  end
  eval("$VERBOSE = nil")
  lambda do |env|
    [200, {}, [env["rack.input"].read.split("\n").map { |line| Oracle.answer(line.unpack1("m")) }.join("\n")]]
  end
`;
const BATCH = 2000;

/** `ask` takes a list of sources, as octets, and gives what each evaluates to or raises. */
export async function startOracle() {
  const server = createServer({
    'listen': { host: '127.0.0.1', port: 0 },
    'mruby.timeout': 100,
    'mruby.compile': false,
    'hosts': { default: { paths: { '/': { 'mruby.handler': HANDLER } } } },
  });
  const [{ url }] = await server.listen();
  return { ask: (sources) => askOracle(url, sources), close: () => server.close() };
}

async function askOracle(url, sources) {
  const answers = [];
  for (let at = 0; at < sources.length; at += BATCH) {
    const lines = sources.slice(at, at + BATCH).map((code) => Buffer.from(code, 'latin1').toString('base64'));
    const response = await fetch(url, { method: 'POST', body: lines.join('\n') });
    if (!response.ok) throw new Error(`the VM answered ${response.status} to the cases from ${at}`);
    answers.push(...(await response.text()).split('\n'));
  }
  return answers;
}
