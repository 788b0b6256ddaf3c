// Cases that generated calls do not reach: blocks that change their collection, containers that hold themselves,
// lambdas, objects of the handler's own, files, and the edges of each format. `dir` is a folder that the test fills.
const lines = (text) => text.trim().split(/\n\s*/);

export const FILES = { 'a.txt': 'one\r\ntwo\n\xff', 'empty': '', 'sub/b': 'b' };

export const EXPRESSIONS = lines(String.raw`
  ["-0x12", "0x12", "+0x1_2z", "-0x1.8p1 x", "-0x12_\n0b", "-0x.a", "-0x2p", "-0x0_1"].map(&:to_f)
  ["123456789012 \0z", "12 \0", "0_1\0"].map { |text| Integer(text, exception: false) }
  a = [1, 2, 3]; a.each { |x| a << x if a.size < 6 }
  a = [1, 2, 3, 4]; a.map { |x| a.pop; x }
  a = [1, 2, 3, 4]; a.select! { |x| break if x == 3; x.even? }; a
  a = [1, 2, 3, 4]; a.delete_if { |x| a.clear; true }
  a = [1, 2, 3]; a.reverse_each { |x| a.shift }
  a = [3, 1, 2]; a.map! { |x| a.freeze; x }
  a = [1, 2]; a.concat(a, a); a[1, 1] = a; a
  h = {a: 1}; h.each { |k, v| h[:b] = 2 }
  h = {a: 1, b: 2}; h.each { |k, v| h.delete(:b); h[:a] = 5 }
  h = {a: 1}; h.each { break }; h.any? { true }; h.first; h[:b] = 2; h
  h = {a: 1}; h.merge!(h) { |k, a, b| a + b }
  k = "a".dup; h = {k => 1}; k << "b"; [h, h.keys[0].frozen?]
  h = Hash.new { |hash, k| hash[k] = k * 2 }; [h["a"], h.dig("b"), h.values_at(1), h.fetch(9, 0), h.dup[3], h.select { true }[7], h]
  h = Hash.new(5); [h.merge({})[1], h.reject { false }[1], h.compact[1], h.to_h[1], h.slice(1), h.transform_values { 1 }[1]]
  {1 => :a, 1.0 => :b, [1] => :c, "1" => :d, :"1" => :e}.values_at(1, 1.0, [1], [1.0], "1", :"1")
  s = "abc".dup; s.gsub(/b/) { s << "x" }
  s = "ab".dup; s << s; s.concat(s, s); s[0] = s; s
  a = [1]; a << a; [a, a == a, a <=> a, a.flatten(1).size]
  a = [1]; a << a; b = [1]; b << b; [a == b, a.eql?(b), a <=> b]
  a = [1]; a << a; a.join
  a = [1]; a << a; a.flatten
  a = []; h = {a: a}; a << h; [a, h]
  a = []; a << a; JSON.generate(a)
  {a: 1}.map(&->(k, v) { [v, k] })
  {a: 1}.each(&->(k, v) { })
  {a: 1}.each(&->(pair) { })
  {a: 1}.select(&->(k, v) { v })
  {a: 1}.any?(&->(k, v) { v })
  {a: 1, b: 2}.each_with_index.map { |(k, v), i| [k, v, i] }
  {a: 1, b: 2}.each_with_object({}) { |(k, v), h| h[v] = k }
  {a: 1, b: 2}.select { |x| x == :a }
  {a: 2, b: 1}.sort_by { |k, v| v }.to_h.min_by { |k, v| -v }
  %w[a b].each_with_index.map { |x| x }
  %w[a b].each_with_index.select { |x, i| i > 0 }
  %w[a b].map.with_index(1) { |x, i| x * i }
  %w[b a c].each_slice(2).map(&:join)
  %w[pear fig kiwi plum yam date nut lime].sort_by(&:size)
  [[2, "a"], [1, "b"], [2, "c"], [1, "d"]].sort { |a, b| b[0] <=> a[0] }
  [3, "a", 1].sort
  [[1, 2], [3, 4]].inject(:+) + [[1, 2, 3].inject(10) { |a, b| a * b }, [0.1] * 3 == [0.3], ([0.1] * 10).sum]
  [1.step(10, 3).to_a, 1.0.step(2, 0.25).to_a, (0...1).step(0.1).to_a.size, 3.downto(1).to_a, ("a".."e").step(2).to_a]
  [(1..).first(2), (1..10**12).size, (1..10**12).sum, (1..10**12).last(2), (1..10**12).include?(5.5), ("08".."11").to_a]
  [2**64, 2**64 - 1 >> 3, -7 / 2, -7 % 2, 7.divmod(-2), (2**53 + 1).to_f, 2**53 + 1 > 2.0**2, 10**20 * 10**20, (2**64).to_s(36)]
  [9007199254740991 + 1, 9007199254740992 - 1, -9007199254740991 - 1, 94906267 * 94906267, 1 << 53, 0 * -1, 2**53 + 1 == 9007199254740992.0]
  [1e15, 1e16, 123456789012345.6, 1234567890123456.5, 0.0001, 0.00001, -0.0, 5e-324, 1.7976931348623157e308, 100.0]
  ["%.2f" % 5.015, "%.2f" % 5.025, "%.0f" % 0.5, "%.0f" % 2.5, "%05.1f|%-6s|%+d|%#x|%08b" % [2.25, "a", 3, 255, -5], "%.30f" % 0.1]
  ["%<a>5.1f %{b}" % {a: 1, b: 2}, "%2$s %1$s" % [1, 2], "%*d" % [-4, 1], "%c%c" % [65, "bc"], "100%%" % []]
  "a-b" =~ /(\w)-(\w)/; [$1, $2, $3, $~[0], $~.pre_match]
  "John Doe".gsub(/(\w)(\w*)/) { "#{$1.downcase}#{$2.upcase}" }
  "a&b<".gsub(/[&<]/, "&" => "&amp;")
  ["x=1&y=2".scan(/(\w)=(\d)/).to_h, "a\nb" =~ /^b$/, "a\nb" =~ /\Ab/, "a\n" =~ /a\Z/, "a\n" =~ /a\z/, "\xe9" =~ /\w/]
  [("a" * 300 + "!") =~ /^(a+)+$/, ("a" * 3000).match?(/(a|aa)*c/), ("ab " * 2000 + "x")[/(\w+) (x)/, 1], (" " * 20000 + "x") =~ /\s+$/]
  x = "a.b"; ["a-b" =~ /#{Regexp.escape(x)}/, /#{/a/i}b/.to_s, Regexp.union("a.", /b/).match("xb").begin(0)]
  Regexp.new(["[", ""].join)
  m = /(?<y>\d{4})-(?<m>\d\d)/.match("on 2024-05"); [m, m[:y], m.offset("m"), m.named_captures]
  ["\xc3\xa9".upcase, "\xff".downcase, "\xa0a\x85".strip, "\xc3\xa9".reverse, "\xc3\xa9".size, "\x00\e\x7f#{"#"}{".inspect]
  ("ab" * 100 + "c").then { |s| [s.index("ab" * 40 + "c"), s.rindex("ab" * 40), s.include?("ab" * 40 + "d"), s.split("ab" * 60)] }
  [["user:pass"].pack("m0"), ["x" * 50].pack("m"), "dXNlcjpwYXNz".unpack("m"), "YQ".unpack1("m"), "\x01\xfe".unpack1("H*"), ["6162"].pack("H*")]
  "YQ".unpack("m0")
  [[192, 0, 2, 1].pack("C4").unpack1("N"), [2**64 - 1].pack("Q>").unpack("q"), "%41%42".gsub(/%(\h\h)/) { [$1].pack("H2") }]
  JSON.parse("[" * 32 + "1" + "]" * 32).flatten
  JSON.parse("[" * 33 + "1" + "]" * 33)
  JSON.parse("[" * 32 + "[]" + "]" * 32).size
  JSON.parse('{"a":1,"a":2,"__proto__":{"b":null}}')
  JSON.pretty_generate({"a" => [1, {}, []], b: {c: nil}, 1.5 => "\xff\u0001"})
  [1e23, 1e15, 1e-7, 0.1 + 0.2, 100.0].to_json
  JSON.generate([0.0 / 0])
  [Digest::SHA256.hexdigest("abc"), Digest::MD5.new.update("a").update("b").to_s, Digest::HMAC.hexdigest("data", "key" * 30, Digest::SHA1)]
  t = Time.utc(2024, 2, 29, 23, 59, 59); [t + 1, t - 0.5, t.httpdate, t.getlocal("+09:00").iso8601, t.yday, t.strftime("%-d %b %G-W%V %s")]
  [Time.at(1700000000.123).round(3).to_f, Time.at(5) - Time.at(2), Time.at(1) < Time.at(2), (Time.at(0)..Time.at(9)).cover?(Time.at(3))]
  [Time.now.class, (Time.now - Time.now).abs < 60, Time.now.to_i > 1700000000]
  [rand(1), rand(5..5), rand(1...1), rand.class, rand(2.0..2.0), rand(2**70) < 2**70, [7].sample, [].sample, [3, 1, 2].shuffle.sort, [1, 2].sample(5).size]
  Array.new(300) { rand(3) }.uniq.sort + Array.new(300) { rand(-1..1) }.uniq.sort + Array.new(300) { [1, 2].shuffle }.uniq.sort
  rand(1..)
  [ENV["PATH"] == ENV.fetch("PATH"), ENV["toString"], ENV.fetch("NO_SUCH_VARIABLE") { |name| name.size }]
  [File.read("#{dir}/a.txt"), File.binread("#{dir}/a.txt", 2), File.read("#{dir}/empty"), File.read("#{dir}/empty", 1)]
  [File.readlines("#{dir}/a.txt"), File.readlines("#{dir}/a.txt", chomp: true)]
  %w[a.txt empty sub none a.txt/x].map { |n| f = File.join(dir, n); [File.exist?(f), File.file?(f), File.directory?(f), Dir.exist?(f), File.zero?(f)] }
  [File.size("#{dir}/a.txt"), File.size?("#{dir}/empty"), File.mtime("#{dir}/a.txt"), File.exists?("")]
  File.read("#{dir}/none")
  File.read("#{dir}/sub")
  File.read("#{dir}/a.txt/x")
  File.read("#{dir}/a.txt\0")
  File.size("#{dir}/none")
  File.open("#{dir}/a.txt", "rb") { |f| [f.gets, f.read(2), f.size, f.read, f.read, f.read(1), f.read(0), f.gets, f.closed?, f] }
  [File.open("#{dir}/a.txt") { |f| f.map(&:chomp) }, File.open("#{dir}/a.txt") { |f| f.each_line { |l| break l } }, File.open("#{dir}/empty", &:readlines)]
  File.open("#{dir}/a.txt") { |f| f }.read
  File.open("#{dir}/a.txt") { |f| f << "x" }
  File.open("#{dir}/none") { }
  File.open("/dev/zero") { |f| f.read(3) }
  [File.write("#{dir}/new", "\xff" * 70000 + "\nx"), File.open("#{dir}/new") { |f| f.map(&:size) }, File.write("#{dir}/new", 12), File.read("#{dir}/new")]
  File.write("#{dir}/none/x", "")
  [Dir.entries("#{dir}/sub").sort, Array[1, [2]], Hash[[[1, 2]]]]
  Dir.entries("#{dir}/none")
  begin; File.mtime("#{dir}/none"); rescue Errno::ENOENT, SystemCallError => e; e.message; end
  [Box.new(2), Box.new(1)].then { |a| [a.sort.map(&:n), a.max.n, a.include?(Box.new(1)), a.index(Box.new(1)), a.join("-"), a.uniq.size, {k: a}] }
  ["%s %p" % [Box.new(1), Box.new(2)], 1 == Box.new(1), [Box.new(1)].to_json, String(Box.new(3)), Array(Box.new(1)).size, "a" <=> Box.new(1)]
  Integer(Box.new(1))
  1 + Box.new(1)
  "a" + Box.new(1)
`);

/** What the expressions can use. */
export const PRELUDE = `
class Box
  attr_reader :n
  def initialize(n) = @n = n
  def <=>(other) = other.is_a?(Box) ? n <=> other.n : 1
  def ==(other) = other.is_a?(Box) ? n == other.n : n == other
  def to_s = "box #{n}"
  def inspect = "<#{n}>"
end
`;
