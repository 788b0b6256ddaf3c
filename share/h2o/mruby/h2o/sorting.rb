# CRuby leaves the order of ties to its build. This stable merge sort is the one that compiled handlers use
# (library/collections/sort.ts), so that both engines give one order.
module H2O
  # Gives `items` in the order of their `keys`.
  def self.ordered(items, keys)
    length = keys.size
    order = (0...length).to_a
    width = 1
    while width < length
      merged = []
      while (left = merged.size) < length
        right = middle = [left + width, length].min
        last = [middle + width, length].min
        while left < middle && right < last
          one, other = keys[order[left]], keys[order[right]]
          sign = block_given? ? yield(one, other) : one <=> other
          # Ruby's own sort words the error.
          [one, other].plain_sort { nil } if sign.nil?
          merged << order[sign > 0 ? (right += 1) - 1 : (left += 1) - 1]
        end
        merged.concat(order[left...middle], order[right...last])
      end
      order = merged
      width *= 2
    end
    order.map { |index| items[index] }
  end
end

module Enumerable
  def sort(&block) = to_a.sort(&block)

  def sort_by
    return enum_for(:sort_by) { size if respond_to?(:size) } unless block_given?
    items = to_a.dup
    H2O.ordered(items, items.map { |item| yield item })
  end
end

class Array
  alias_method :plain_sort, :sort

  # Ties among strings alone, or integers alone, cannot be told apart.
  def sort(&block)
    return plain_sort if !block && (all?(String) || all?(Integer))
    items = Array.new(self)
    H2O.ordered(items, items, &block)
  end

  def sort!(&block) = concat.replace(sort(&block))

  def sort_by!(&block) = block ? concat.replace(sort_by(&block)) : enum_for(:sort_by!) { size }
end
