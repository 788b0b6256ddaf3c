# A map that holds `capacity` entries. To make room, it forgets the one that was read or written longest ago.
class LRUCache
  def initialize(capacity)
    raise ArgumentError, "the capacity must be an integer, 0 or more" unless capacity.is_a?(Integer) && capacity >= 0
    @capacity = capacity
    # In order of last use.
    @entries = {}
  end

  def get(key)
    return nil unless @entries.key?(key)
    @entries[key] = @entries.delete(key)
  end

  def set(key, value)
    @entries.delete(key)
    @entries[key] = value
    @entries.shift if @entries.size > @capacity
    value
  end
end
