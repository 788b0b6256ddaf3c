# A set of IPv4 and IPv6 address blocks. An IPv4-mapped IPv6 address is its IPv4 address.
class TrieAddr
  OCTET = /25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d/
  IPV4 = /\A(#{OCTET})\.(#{OCTET})\.(#{OCTET})\.(#{OCTET})\z/
  private_constant :OCTET, :IPV4

  def initialize
    # For each size of address, and each count of free bits, the blocks' fixed bits.
    @blocks = { 32 => {}, 128 => {} }
  end

  # Takes an address, a block such as "10.0.0.0/8", or a list of them.
  def add(blocks)
    Array(blocks).flatten.each do |block|
      written, length = %r{\A([^/%]+)(?:/(\d{1,3}))?\z}.match(block.to_s.b)&.captures
      size, address = parse(written)
      free = length ? (written.include?(":") ? 128 : 32) - length.to_i : 0
      raise ArgumentError, "#{block.inspect} is not an IP address or a block such as 10.0.0.0/8" unless size && free.between?(0, size)
      (@blocks[size][free] ||= {})[address >> free] = true
    end
    self
  end

  # False for anything that is not an address.
  def match?(text)
    size, address = parse(text)
    !size.nil? && @blocks[size].any? { |free, fixed| fixed.key?(address >> free) }
  end

  private

  def parse(text)
    return nil unless String === text && text.ascii_only?
    return [32, parse_v4(text)] if IPV4.match?(text)
    address = parse_v6(text.sub(/%[0-9A-Za-z.:-]+\z/, "")) or return nil
    address >> 32 == 0xffff ? [32, address & 0xffffffff] : [128, address]
  end

  def parse_v4(text) = text.split(".").inject(0) { |address, octet| address << 8 | octet.to_i }

  def parse_v6(text)
    head, _, tail = text.rpartition(":")
    text = "#{head}:#{parse_v4(tail).divmod(0x10000).map { |group| group.to_s(16) }.join(":")}" if IPV4.match?(tail)
    sides = text.split("::", -1).map { |side| side.split(":", -1) }
    count = sides.sum(&:size)
    return nil unless (sides.size == 1 ? count == 8 : sides.size == 2 && count < 8) && sides.flatten.all?(/\A\h{1,4}\z/)
    (sides[0] + ["0"] * (8 - count) + (sides[1] || [])).inject(0) { |address, group| address << 16 | group.hex }
  end
end
