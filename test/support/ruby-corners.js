// Corners of the language that generated programs do not reach. Each is an expression, or definitions and then one.
// _N makes a name that no other case has.
const CASES = [
  'x = 5; y = if x > 3 then "a" else "b" end; [y, __FILE__]',
  's = +"a"; "#{s}#{s << "x"}"',
  "<<~A + <<-'B'\n  a #{1}\n    b\nA\n c\\n\nB",
  'a, (b, *c), d = 1, [2, 3, 4], 5; [a, b, c, d]',
  'a, b = nil; c, = 1, 2; *d = 1; e = *nil; f = *(1..3); [a, b, c, d, e, f]',
  'h = Hash.new { |hh, k| hh[k] = k * 2 }; h["a"]; h["a"] << "x"; h',
  '[-2**2, -5.abs, 0d19, -0x10, 010, 1e3, -0.0, 123456789012345678901234567890]',
  [
    'module M_N; X = 1; class C; def x = X; Y = 2; end; module_function; def f = 3; end',
    '[M_N::C.new.x, M_N::C::Y, M_N.f, M_N::C.name, (M_N::C::X rescue $!.message)]',
  ],
  [
    'class A_N; class << self; attr_accessor :v; def t = @v.to_a; private; def u = 1; end; end',
    'A_N.v = [1]; [A_N.t, (A_N.u rescue $!.message)]',
  ],
  [
    'class A_N; def a(x, y = 2, *r, k: 3, **o) = [x, y, r, k, o]; end; class B_N < A_N; def a(x, y = 5, *r, k: 6, **o) = (x = 9; super); alias b a; end',
    '[B_N.new.a(1, z: 2), B_N.new.a(1,2,3)]',
  ],
  [
    'class E_N < ArgumentError; attr_reader :code; def initialize(c); super("c#{c}"); @code = c; end; end',
    'begin; raise E_N, 4; rescue TypeError, ArgumentError => e; [e.code, e.message, e.class, e.inspect, e.is_a?(StandardError)]; end',
  ],
  ['class E_N < StandardError; def message = "mine"; end', 'raise E_N'],
  ['def m_N; [1,2].each { |x| begin; return x; ensure; $e_N = 1; end }; end', '[m_N, $e_N]'],
  ['def m_N = proc { return 1 }', 'm_N.call'],
  'p1 = proc { break 1 }; p1.call',
  ['P_N = proc { return 1 }', 'P_N.call'],
  ['def m_N; yield; rescue => e; "r"; else; "e"; ensure; 1; end', '[m_N { 1 }, m_N { raise "x" }]'],
  ['def m_N(a, b) = 1', 'm_N(1)'],
  'x = [1,\n2].\nmap { |v|\nv /\n0 }',
  '"a".\nupcase.\nsize.\nupcase',
  'nil + \n1',
  '"ab" =~ /(a)(b)/; f = -> { $2 }; [f.call, $~[0], $~.pre_match, Regexp.last_match(1), $\']',
  ['def m_N = ("z" =~ /(z)/)', '"a" =~ /(a)/; m_N; $1'],
  'o = Object.new; def o.each; yield 1; yield 2; end; r = []; o.each { |x| r << x }; [r, o.respond_to?(:each)]',
  ['class A_N; def initialize; @a = 1; end; def s = (@a = 2); end', 'A_N.new.freeze.s'],
  'env.keys.first(26)',
  'env["X"] = 1; env["PATH_INFO"] << "z"; env.delete("SERVER_PORT"); env.delete("REMOTE_PORT"); env.delete("HTTP_HOST"); env.delete("HTTP_CONNECTION"); env.reject { |k, v| v.is_a?(Proc) }',
  'env.dup.size == env.merge({}).size && env.fetch("REQUEST_METHOD") && env.key?("HTTP_NONE")',
  '[env["rack.errors"].inspect, env["h2o.get_rtt"].arity, env["rack.early_hints"].lambda?, env["h2o.remaining_delegations"]]',
  'f = proc { |x| x + 1 } >> ->(x) { x * 2 }; g = proc { |x| x } << proc { 3 }; [f.call(1), f.lambda?, f.arity, g.call, g.lambda?]',
  'i = 0; r = while true do i += 1; break i * 2 if i > 3 end; [r, (until true do end)]',
  '[defined?(@a), defined?($zz), (x = 1; defined?(x))]',
  ['def k_N(a, b = {}) = [a, b]', '[k_N(1, x: 2), k_N(x: 1), k_N(1, **{})]'],
  ['def k_N(**o) = o', 'h = {a: 1}; r = k_N(**h); r[:b] = 1; [h, r, (k_N(h) rescue $!.message)]'],
  '[:a, :"b c", :+, %s(x), %i[a b], :"a#{1}"]',
  '[1 <=> 2, Integer === 1, Comparable.name, 1.class.name, nil.class, (1.class == Integer), ArgumentError < StandardError]',
  'begin; Integer("x"); rescue => e; e.message; end',
  'begin; [].fetch(1); rescue IndexError; begin; raise; rescue => e; e.class; end; end',
  [
    'class A_N; def ==(o) = true; def <=>(o) = 0; def inspect = "A"; def [](i) = i; def []=(i, v); :ignored; end; def -@ = 1; end',
    'a = A_N.new; [a == 1, a != 1, [a].include?(2), a[1], (a[1] = 2), -a, (a[1] += 4)]',
  ],
  [
    'class A_N; @n = 0; def self.n = @n += 1; K = [1].freeze; def k = self.class::K; def c = self.class.n; end',
    '[A_N.new.k, A_N.new.c, A_N.new.dup.class]',
  ],
  ['module M_N; extend self; def f = 1; end', 'M_N.f'],
  'a = [1]; a[0] += 1; a[3] ||= 5; h = {}; (h[:a] ||= []) << 1; [a, h]',
  '[1,2,3].each_slice(2).map { |a, b| [b, a] } + {a: 1}.map { |k, v| k } + [[1, [2, 3]]].map { |a, (b, c)| c } + [1,2].inject(&:+).then { [_1] }',
  '[[1,2]].each { |_, _| }.then { |x| x } + [1].tap { |x| x << 2 }',
  'e = RuntimeError.new("a"); e2 = (raise e, "b" rescue $!); [e.message, e2.message, e.equal?(e2)]',
  '"a".frozen? ? 1 : ["a".freeze.frozen?, :a.frozen?, (1..2).frozen?, /a/.frozen?, /a#{1}/.frozen?]',
  [
    '# frozen_string_literal: true\n1',
    '["a".frozen?, "a#{1}".frozen?, ("a" "b").frozen?, ("a" << "b" rescue $!.class)]',
  ],
  '"é".size + "\\xC3".size + "é\\x80\\x9f\\xA0".bytes.sum + /é/i.source.size + :é.size',
  'r = []; Enumerator.new { |y| y << 1 << 2; y.yield 3, 4 }.each { |a, b| r << [a, b] }; r',
  'TrieAddr.new.add([["10.0.0.0/8"]]).match?("10.1.1.1") && TrieAddr.new.add(1)',
  ['def m_N(x = (return 7; 1)) = x', 'm_N'],
  'x = 1; [1].each { |y; x| x = 5 }; z = (for q in 1..3 do w = q end); [x, q, w, z]',
  'case [1] when Array, Hash then 1 end',
  'self.to_s + inspect',
  ['def r_N(n) = n == 0 ? 0 : 1 + r_N(n - 1)', 'r_N(500)'],
  'case env["PATH_INFO"] when /(\\d+)/ then $1 when *["", "/"] then :none end',
  'r = []; env.each { |key, _| r << key }; r - %w[HTTP_CONNECTION]',
  '(Enumerator.new { |y| y << 1 } + [2]).then { |e| r = []; e.each { r << it }; r }',
];

/** A handler for each case, which answers with its value. */
export const CORNER_CASES = CASES.map((each, index) => {
  const [definitions, expression] = Array.isArray(each) ? each : ['', each];
  const code = `${definitions}\nlambda do |env|\n[200, {}, [(begin\n${expression}\nend).inspect]]\nend\n`;
  return code.replaceAll('_N', `_case${index}`);
});
