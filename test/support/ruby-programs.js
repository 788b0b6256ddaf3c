// Generates handlers inside the compiled subset. Each one notes in `log` what it does, and answers with that list.
// In a template, <name> is a rule of the grammar, and _N makes a name that no other program has.

const lines = (text) => text.trim().split(/\n\s*/);
const words = (text) => text.split(' ');

/** The first list of a rule is used where the program is already deep enough, and both lists elsewhere. */
const GRAMMAR = {
  var: [words('a b c')],
  place: [words('a b c $g_N @i_N memo[:k] memo["s"] list[1] box.value')],
  int: [
    words('0 1 2 3 -1 7 0x1f 0b11 0o17 1_000 2147483648 9007199254740993 n list.size'),
    lines(`(<int> + <int>)
      (<int> - <int>)
      (<int> * <int>)
      (<int> / <int>)
      (<int> % 5)
      <str>.size
      (<test> ? <int> : <int>)
      (n += <int>)`),
  ],
  str: [
    [
      ...words(`"" "a" 'b\\n' "ab-12" "x=1&y=2" "é" "\\xff\\0" ?c text env["PATH_INFO"] env["QUERY_STRING"]`),
      '"a" "b"',
    ],
    lines(`"<#{<any>}>"
      "#{<any>}#{<any>}"
      (<str> + <str>)
      <str>.upcase
      <str>.sub(<pattern>) { "#{$&}#{$1}" }
      <str>.gsub(<pattern>) { |m| <any> }
      <any>.inspect
      <any>.to_s
      (text << <str>.dup)
      <list>.join(",")`),
  ],
  pattern: [[...words('/a/ /(\\w)-(\\d+)/ /(x)?(y|b)/i /^$/ %r{/(.)}'), '/#{Regexp.escape(<str>)}(.)/']],
  list: [
    [...words('[] [1,2,3] [[1,2],[3,[4,5]]] %w[a] %i[k] [nil] list.dup'), '%w[a b]'],
    lines(`[<any>, <any>]
      [*<any>, <any>]
      [<any>, *<list>]
      <list>.map { |<params>| <inBlock>; [x, y] }
      <list>.map(&:to_s)
      <list>.map { [_1, _2] }
      <list>.map { it }
      <list>.select { |x| <test> }
      <list>.each_with_index.map { |x, i| [i, x] }
      <list>.map(&pair)
      <hash>.map { |<params>| [x, y] }
      (1..3).to_a`),
  ],
  hash: [
    ['({})', '({ k: 1 })', '({ "s" => 1, 2 => [3], k: nil })', 'memo.dup', '({ k: 1, j: 2, k: 3 })'],
    ['({ <any> => <any>, k: <any> })', '({ **<hash>, j: <any> })', '({ a:, "b": <any> })', '({ "s" => 1, **<hash> })'],
  ],
  params: [
    [
      'x, y',
      'x, y = 5',
      'x, *y',
      '*x, y',
      '(x, *), y',
      'x = 1, y = 2',
      'x; y',
      'x, ; y',
      '*x; y',
      'x = 1, *y',
      'y, (_, x)',
    ],
  ],
  args: [
    ['', '1', '1, 2', '1, k: 2'],
    lines(`<any>
      <any>, <any>
      <any>, <any>, <any>
      *<list>
      <any>, *<list>, k: <any>
      <any>, **<hash>
      <any>, j: <any>, k: <any>`),
  ],
  test: [
    words('true false nil a b n.odd?'),
    lines(`(<any> == <any>)
      (<any> != "a")
      (<int> < <int>)
      (<test> && <test>)
      (<test> or <test>)
      !<any>
      (not <test>)
      (<str> =~ <pattern>)
      (<pattern> !~ <str>)
      <str>.match(<pattern>)
      <any>.start_with?("a")
      <any>.nil?
      <any>.is_a?(<class>)
      <any>.respond_to?(:call)
      <any>.frozen?`),
  ],
  class: [words('String Integer Array Hash NilClass Comparable Base_N Box_N Named_N')],
  error: [words('ArgumentError TypeError NoMethodError ZeroDivisionError StandardError Oops_N')],
  when: [['1', '"a"', 'nil', ':k', '0..2', '<class>', '<pattern>', '*list', '->(x) { x == 2 }']],
  any: [
    [...words('nil true false :k 1.5 <var> <place> <int> <str> LIMIT_N $1 $~&.to_a $` __LINE__'), ':"a b"'],
    lines(`<int>
      <str>
      <list>
      <hash>
      <test>
      (<any> || <any>)
      (<any> && <any>)
      (<place> = <any>)
      (<place> ||= <any>)
      (<place> &&= <any>)
      (<place> += <any>)
      <any>&.size
      <any>[<any>]
      <hash>["s"]
      (<any> rescue $!.message)
      (if <test> then <any> elsif <test> then <any> end)
      (unless <test> then <any> else <any> end)
      (case <any> when <when>, <when> then <any> when <when> then [$1] else <any> end)
      (case when <test> then <any> when <test>, <test> then <any> end)
      (begin; <statement>; <any>; rescue <error>, <error> => e; e.message; else; <any>; ensure; <statement>; end)
      (<int>..<int>).cover?(2)
      plain_N(<args>)
      optional_N(<args>)
      keywords_N(<args>)
      strict_N(<args>)
      yields_N(<args>) { |<params>| <inBlock>; [x, y] }
      yields_N(<args>)
      passes_N(<args>) { |<params>| <inBlock>; x }
      finds_N(<list>)
      pair.call(<args>)
      proc { |<params>| next x if <test>; [x, y] }.call(<args>)
      ->(x, y = <any>, k: 0) { return k if <test>; [x, y] }.(<args>)
      lambda { |x| [1, 2].each { |y| return y if <test> }; x }[<any>]
      proc { |<params>| }.arity
      Box_N.new(<args>).describe(<any>)
      box.describe(<any>) { |x; y| <inBlock>; x }
      box.secret
      (box + <any>).to_s
      Box_N.count
      Named_N.twice(<any>)
      (/(?<word>[a-z]+)(?<rest>\\d)?/ =~ <str>; [word, rest])
      (sleep 0; <any>)`),
  ],
  inBlock: [['log << x'], ['next <any> if <test>', 'break <any> if <test>', '<statement>', 'sleep 0', 'log << [x, y]']],
  inLoop: [
    ['log << i'],
    ['next if <test>', 'break <any> if <test>', '<statement>', 'begin; next if <test>; ensure; log << :left; end'],
  ],
  statement: [
    ['log << <any>.inspect', '<place> = <any>'],
    lines(`log << <any>.inspect
      log << <any>.inspect
      <place>, <place> = <any>, <any>
      <place>, (<place>, *<var>), <place> = <any>
      *<var>, <place> = <list>
      a, b = b, a
      raise <error>, <str> if <test>
      raise Oops_N.new(<any>) unless <test>
      raise <str> if <test>
      begin; <statement>; rescue <error>; log << :again; raise; end
      tries = 0; begin; raise "once" if (tries += 1) < 3; <statement>; rescue RuntimeError; retry if tries < 3; end
      log << ->(i) { while (i += 1) < 4; <inLoop>; end }[0].inspect
      ->(i) { begin; <inLoop>; end until (i += 1) >= 2 }[0]
      log << (for i, j in <list> do <inLoop> end).inspect
      log << 3.times { |i| <inLoop> }.inspect
      ->(i) { loop { raise StopIteration if (i += 1) > 2; <inLoop> } }[0]
      <hash>.each { |<params>| <inBlock> }
      return [201, {}, [log.inspect]] if <test> && <test>`),
  ],
  step: [['<statement>', ...Array(7).fill('begin\n<statement>\nrescue => e\nlog << "#{e.class}: #{e.message}"\nend')]],
};

const PROGRAM = `LIMIT_N = [1, "two"].freeze
class Oops_N < StandardError
  def initialize(detail = :none) = super("oops #{detail.inspect}")
end
module Named_N
  def self.twice(x) = [x, x]
  def describe(x, *) = "named #{x.inspect}"
end
class Base_N
  @@count = 0
  def self.count = @@count
  def initialize(*) = @@count += 1
end
class Box_N < Base_N
  include Named_N
  attr_accessor :value
  def initialize(value = 0, k: nil)
    super()
    @value = k || value
  end
  def describe(x) = [super, block_given? ? yield(@value) : secret]
  def +(other) = Box_N.new([value, other])
  def to_s = "box of #{@value.inspect}"
  private def secret = :secret
end
def plain_N(x, y) = [y, x]
def optional_N(x, y = [x], *rest, z) = [x, y, rest, z]
def keywords_N(x = 0, *rest, k: x, **others) = [x, rest, k, others]
def strict_N(x, k:, j: k) = [x, k, j]
def yields_N(*values)
  [yield(*values), yield(values)]
ensure
  $left_N = values.size
end
def passes_N(*values, &block) = values.map(&block)
def finds_N(values)
  values.each { |x| return x if x.to_s =~ /(\\d)/ }
  $1
end
lambda do |env|
  log, list, memo, text, box, n = [], [1, "a"], {}, +"t", Box_N.new, 1
  a, b, c = 1, "b"
  pair = proc { |x, y| [y, x] }
  <step>
  <step>
  <step>
  <step>
  <step>
  <step>
  [200, {}, [[log, a, b, c, n, list, memo, text, $left_N].inspect]]
end
`;
const DEEPEST = 7;

/** The same seed always gives the same programs. */
export function generatePrograms(seed, count) {
  let state = seed >>> 0;
  const pick = (choices) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return choices[Math.floor((state / 2 ** 32) * choices.length)];
  };
  const expand = (template, depth) =>
    template.replace(/(?<!\?)<([a-zA-Z]+)>/g, (_, name) => {
      const [leaves, branches = leaves] = GRAMMAR[name];
      return expand(pick(depth >= pick([3, 4, 5, DEEPEST]) ? leaves : branches), depth + 1);
    });
  return Array.from({ length: count }, (_, index) => expand(PROGRAM, 0).replaceAll('_N', `_${index}`));
}
