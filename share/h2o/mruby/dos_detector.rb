# Refuses clients that send too many requests. Each worker, and each of its VMs, counts on its own.
class DoSDetector
  # Bans a client for `ban_period` seconds once its count reaches `threshold`. Periods begin at multiples of `period` on
  # the clock, and each one that begins takes `threshold` off the count.
  class CountingStrategy
    def initialize(options = {})
      @period, @threshold, @ban_period = DoSDetector.settings(options, { period: 10, threshold: 100, ban_period: 300 })
      raise ArgumentError, "period must be a positive number" unless @period.is_a?(Numeric) && @period > 0
      raise ArgumentError, "threshold must be a positive number" unless @threshold.is_a?(Numeric) && @threshold > 0
      raise ArgumentError, "ban_period must be a number, 0 or more" unless @ban_period.is_a?(Numeric) && @ban_period >= 0
    end

    # `client` is a hash that is kept for each address. Gives the verdict, and details for the callback.
    def detect?(client, now, _env)
      count = countup(client, now)
      banned_until = client[:banned_until] || 0
      banned_until = client[:banned_until] = now + @ban_period if now > banned_until && count >= @threshold
      [now <= banned_until, { count: count, banned_until: banned_until }]
    end

    # Counts one request, and gives the count.
    def countup(client, now)
      period = (now / @period).floor
      passed = period - (client[:period_index] || period)
      count = client[:count] || 0
      count = [count - passed * @threshold, 0].max if passed > 0
      client[:period_index] = period if passed >= 0
      client[:count] = count + 1
    end
  end

  def self.default_callback
    proc { |_env, detected| detected ? [403, { "content-type" => "text/plain" }, ["Forbidden"]] : [399, {}, []] }
  end

  # Lets every request pass, and marks those of a flood with the variables DOS_IP, DOS_COUNT and DOS_BANNED_UNTIL.
  def self.fallthrough_callback
    proc do |_env, detected, ip, details|
      headers = {}
      (details || {}).merge({ ip: ip }).each { |name, value| headers["x-fallthru-set-dos-#{name}"] = value.to_s } if detected
      [399, headers, []]
    end
  end

  # Gives the value of each option, in the order of `defaults`.
  def self.settings(options, defaults)
    unknown = options.keys - defaults.keys
    return defaults.merge(options).values if unknown.empty?
    raise ArgumentError, "unknown option #{unknown.first.inspect}; expected #{defaults.keys.map { |name| name.inspect }.join(", ")}"
  end

  def initialize(options = {})
    defaults = { strategy: CountingStrategy.new, callback: DoSDetector.default_callback, forwarded: true, cache_size: 128 }
    @strategy, @callback, @forwarded, cache_size = DoSDetector.settings(options, defaults)
    raise ArgumentError, "cache_size must be a positive integer" unless cache_size.is_a?(Integer) && cache_size > 0
    @clients = LRUCache.new(cache_size)
  end

  def call(env)
    ip = H2O::Host.client_address(@forwarded)
    client = @clients.get(ip) || @clients.set(ip, { ip: ip })
    detected, *details = @strategy.detect?(client, Time.now.to_i, env)
    values = [env, detected, ip, *details]
    wanted = @callback.respond_to?(:arity) ? @callback.arity : -1
    @callback.call(*(wanted >= 0 ? Array.new(wanted) { |index| values[index] } : values))
  end
end
