# Where handlers that were written for H2O's mruby expect something other than CRuby's ways.
module H2O
  # WebAssembly's Ruby crashes at about 50 levels of nested blocks, and a client must not be able to send a document that deep.
  MAX_JSON_NESTING = 32

  # JSON's strings are UTF-8, which Ruby will not join with bytes.
  module JsonOfBytes
    def parse(source, options = nil)
      H2O.to_bytes(super(source, { max_nesting: MAX_JSON_NESTING }.merge(options || {})))
    rescue ::JSON::ParserError => error
      raise error.exception(error.message.b), cause: nil
    end

    def generate(object, *options) = super(H2O.to_text(object), *options).force_encoding(Encoding::BINARY)

    def pretty_generate(object, *options) = super(H2O.to_text(object), *options).force_encoding(Encoding::BINARY)

    def dump(object, *options) = options.empty? ? generate(object) : super

    def load(source, *options) = options.empty? && String === source ? parse(source) : super

    def stringify(object) = generate(object)
  end

  module ToJsonOfBytes
    def to_json(*options) = options.first.is_a?(::JSON::State) ? super : ::JSON.generate(self, *options)
  end

  module EnvOfBytes
    def [](name) = super&.b&.freeze

    def fetch(name, *) = self[name] || super
  end

  # For any other object, whose class may have a `to_json` of its own that calls this.
  module OtherToJsonOfBytes
    def to_json(*options) = options.first.is_a?(::JSON::State) ? super : super.b
  end

  # Compiled handlers cannot tell whether "time" has been required, so this is always there.
  module HttpDate
    def httpdate = getutc.strftime("%a, %d %b %Y %T GMT")

    Time.prepend(self)
  end

  # Digest::HMAC, as mruby-digest has it (RFC 2104).
  class Hmac
    def self.digest(data, key, algorithm) = new(key, algorithm).update(data).digest

    def self.hexdigest(data, key, algorithm) = new(key, algorithm).update(data).hexdigest

    def initialize(key, algorithm)
      size = algorithm.new.block_length
      key = (key.bytesize > size ? algorithm.digest(key) : key.b).ljust(size, "\0").bytes
      @inner, @outer = [0x36, 0x5c].map { |pad| algorithm.new.update(key.map { |byte| byte ^ pad }.pack("C*")) }
    end

    def update(data) = tap { @inner.update(data) }

    alias_method :<<, :update

    def digest = @outer.dup.update(@inner.digest).digest

    def hexdigest = digest.unpack1("H*")

    def block_length = @inner.block_length

    def digest_length = @inner.digest_length

    def initialize_copy(_original) = (@inner = @inner.dup)
  end

  # WASI knows no time zone, so the server supplies the offset of each moment.
  module LocalTime
    def localtime(offset = nil) = super(offset || Host.utc_offset(to_i))

    def getlocal(offset = nil) = dup.localtime(offset)

    module Creation
      def now(**options) = options.empty? ? super().localtime : super

      def at(*values, **options) = options.empty? && !(Time === values[0]) ? super.localtime : super

      def new(*values, **options) = options.empty? && values.size <= 6 && !(String === values[0]) ? (values.empty? ? now : local(*values)) : super

      def local(*values)
        wall = utc(*values)
        (wall - Host.utc_offset(wall.to_i - Host.utc_offset(wall.to_i))).localtime
      end

      alias_method :mktime, :local
    end
  end

  class << self
    # Called when a part of the standard library has first been loaded.
    def adapt(feature)
      if feature == "digest"
        ::Digest.const_set(:HMAC, Hmac)
      elsif feature == "json"
        ::JSON.singleton_class.prepend(JsonOfBytes)
        [Hash, Array, String, Integer, Float, NilClass, TrueClass, FalseClass, Symbol].each { |type| type.prepend(ToJsonOfBytes) }
        Object.include(OtherToJsonOfBytes)
      end
    end

    def adopt_time_zone
      return if [0, 90, 180, 270].all? { |days| Host.utc_offset(Time.now.to_i + days * 86_400) == 0 }
      Time.prepend(LocalTime)
      Time.singleton_class.prepend(LocalTime::Creation)
    end

    def to_bytes(value) = map_strings(value, 0, &:b)

    def to_text(value) = map_strings(value, 0) { |text| text.encoding == Encoding::BINARY && !text.ascii_only? ? text.dup.force_encoding(Encoding::UTF_8).scrub : text }

    # As mruby shows hashes and arrays. `open` holds those being shown. Loops, unlike blocks, nest to any depth.
    def show(value, open)
      hash = Hash === value
      return value.inspect.b unless (hash || Array === value) && (open.empty? || value.instance_of?(hash ? Hash : Array))
      return hash ? "{...}" : "[...]" if open.key?(value)
      open[value] = true
      keys, items = hash ? [value.keys, value.values] : [nil, value]
      texts = []
      texts << "#{"#{show(keys[texts.size], open)}=>" if hash}#{show(items[texts.size], open)}" while texts.size < items.size
      open.delete(value)
      hash ? "{#{texts.join(", ")}}" : "[#{texts.join(", ")}]"
    end

    private

    # Past JSON's own limit on nesting, a value is left for JSON to refuse.
    def map_strings(value, depth, &change)
      return change.call(value) if String === value
      return value unless (Hash === value || Array === value) && depth <= 100
      items = Hash === value ? value.keys.concat(value.values) : value
      mapped = []
      mapped << map_strings(items[mapped.size], depth + 1, &change) while mapped.size < items.size
      Hash === value ? mapped.shift(value.size).zip(mapped).to_h : mapped
    end
  end

  ENV.singleton_class.prepend(EnvOfBytes)
end

class Hash
  def inspect = H2O.show(self, {}.compare_by_identity)

  alias_method :to_s, :inspect
end

module Kernel
  # JSON is loaded by its first use, and then hides this.
  def to_json(...)
    require "json"
    to_json(...)
  end
end

Fixnum = Integer
OnigRegexp = Regexp
OnigMatchData = MatchData
Random::DEFAULT = Random
# The release of mruby whose handlers run here: that of H2O 2.2. RUBY_ENGINE and RUBY_VERSION say what really runs them.
MRUBY_VERSION = "1.3.0".b.freeze
MRUBY_RELEASE_NO = 10_300
MRUBY_RELEASE_DATE = RUBY_RELEASE_DATE
MRUBY_DESCRIPTION = RUBY_DESCRIPTION
MRUBY_COPYRIGHT = RUBY_COPYRIGHT
autoload :JSON, "json"
autoload :Digest, "digest"
