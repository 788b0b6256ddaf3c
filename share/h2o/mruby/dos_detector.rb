# Refuses clients that send too many requests. Each VM counts on its own.
class DoSDetector
  # Bans a client for `ban_period` seconds from its `threshold`th request within `period` seconds.
  class CountingStrategy
    def initialize(options = {})
      settings = DoSDetector.settings(options, period: 10, threshold: 100, ban_period: 300)
      settings.each { |name, value| raise ArgumentError, "#{name} must be a positive number" unless Numeric === value && value > 0 }
      @period, @threshold, @ban_period = settings.values
    end

    # `client` is a hash that is kept for each address. Gives the verdict, and details for the callback.
    def detect?(client, now, _env)
      client.update(since: now, count: 0) if client[:since].nil? || now >= client[:since] + @period
      client[:count] += 1
      client[:banned_until] ||= 0
      client[:banned_until] = now + @ban_period if client[:count] >= @threshold && now >= client[:banned_until]
      [now < client[:banned_until], client.slice(:count, :banned_until)]
    end
  end

  def self.default_callback
    proc { |_env, detected| detected ? [403, { "content-type" => "text/plain" }, ["Forbidden"]] : [399, {}, []] }
  end

  def self.settings(options, defaults)
    unknown = options.keys - defaults.keys
    raise ArgumentError, "unknown option #{unknown.first.inspect}; expected #{defaults.keys.map(&:inspect).join(", ")}" unless unknown.empty?
    defaults.merge(options)
  end

  def initialize(options = {})
    defaults = { strategy: CountingStrategy.new, callback: DoSDetector.default_callback, forwarded: true, cache_size: 128 }
    @strategy, @callback, @forwarded, @cache_size = DoSDetector.settings(options, defaults).values
    raise ArgumentError, "cache_size must be a positive integer" unless Integer === @cache_size && @cache_size > 0
    # In order of last use.
    @clients = {}
  end

  def call(env)
    ip = H2O::Acl::Request.new(env).addr(@forwarded)
    client = @clients[ip] = @clients.delete(ip) || { ip: ip }
    @clients.shift if @clients.size > @cache_size
    detected, details = @strategy.detect?(client, Time.now.to_i, env)
    values = [env, detected, ip, details]
    @callback.call(*(@callback.respond_to?(:arity) && @callback.arity >= 0 ? values.first(@callback.arity) : values))
  end
end
