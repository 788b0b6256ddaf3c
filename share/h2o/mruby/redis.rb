module H2O
  # A client of one Redis server. A command is sent at once, and its `join` waits for the reply. The connection is the
  # server's: see host/redis-links.ts.
  class Redis
    class BaseError < RuntimeError; end
    class ConnectionError < BaseError; end
    class TimeoutError < BaseError; end
    class ConnectTimeoutError < TimeoutError; end
    class CommandTimeoutError < TimeoutError; end
    class CommandError < BaseError; end
    class UnavailableCommandError < BaseError; end

    DEFAULTS = { host: "127.0.0.1", port: 6379, username: nil, password: nil, db: 0, connect_timeout: 10, command_timeout: 86_400 }.freeze
    ERRORS = {
      "connection" => ConnectionError, "connect-timeout" => ConnectTimeoutError, "command-timeout" => CommandTimeoutError,
      "command" => CommandError, "unavailable" => UnavailableCommandError,
    }.freeze

    # A reply that is still to come.
    class Command
      def initialize(channel, subscription = nil)
        @channel = channel
        @subscription = subscription
      end

      # Any number of requests and tasks may join one command, so the outcome is put back for the next.
      def join
        outcome = @channel.shift
        @channel.push(outcome)
        reply = Redis.decode(outcome)
        raise reply if reply.is_a?(BaseError)
        @subscription ? @subscription.confirmed : reply
      end

      def inspect = "#<H2O::Redis::Command>"
    end

    # The messages of some channels or patterns. It has a connection of its own, so its client stays free for commands.
    class Subscription
      attr_reader :id

      def initialize(id, listener)
        @id = id
        @listener = listener
      end

      # With a block, the subscription's `join` calls it for each message, until the subscription is closed.
      def confirmed
        return self unless @listener
        begin
          while (message = shift)
            @listener.call(*message)
          end
        ensure
          close
        end
      end

      # Waits for [channel, message], or [pattern, channel, message]. Gives nil once the subscription is closed.
      def shift
        Command.new(H2O::Host.start("redis-receive", @id)).join
      rescue IOError
        close
        raise
      end

      def close
        H2O::Host.start("redis-close", @id)
        nil
      end

      def inspect = "#<H2O::Redis::Subscription>"
    end

    # Each part of a reply comes as [kind, value], which tells an error from a string.
    def self.decode(outcome)
      kind, value = outcome
      return value if kind == "value"
      kind == "list" ? value.map { |item| decode(item) } : ERRORS[kind].new(value)
    end

    def initialize(options = {})
      unknown = options.keys - DEFAULTS.keys
      raise ArgumentError, "unknown option #{unknown.first.inspect}; expected #{DEFAULTS.keys.join(", ")}" unless unknown.empty?
      @settings = DEFAULTS.merge(options.reject { |_, value| value.nil? })
      raise ArgumentError, "port must be from 1 to 65535" unless @settings[:port].to_s.match?(/\A\d+\z/) && @settings[:port].to_i.between?(1, 65_535)
      raise ArgumentError, "db must be an integer, 0 or more" unless @settings[:db].to_s.match?(/\A\d{1,9}\z/)
      [:connect_timeout, :command_timeout].each do |name|
        seconds = @settings[name]
        raise ArgumentError, "#{name} must be from 0 to 86400 seconds" unless seconds.is_a?(Numeric) && seconds >= 0 && seconds <= 86_400
        @settings[name] = DEFAULTS[name] if seconds == 0
      end
      @id = H2O::Host.next_id.to_s
    end

    # Arrays and hashes among the arguments are flattened.
    def call(*arguments)
      words = arguments.flat_map { |argument| argument.is_a?(Hash) ? argument.to_a.flatten : [argument].flatten }
      raise ArgumentError, "a command needs a name" if words.empty?
      command = Command.new(start("redis-command", words))
      # A connection that is made later must be in the same database.
      @settings[:db] = words[1] if words[0].to_s.upcase == "SELECT" && words[1].to_s.match?(/\A\d{1,9}\z/)
      command
    end

    # Commands connect by themselves. This connects sooner, and its `join` says whether that worked.
    def connect = call("PING")

    # Commands that still wait for their replies raise ConnectionError.
    def disconnect
      H2O::Host.start("redis-close", @id)
      nil
    end

    # Takes options such as `ex: 60` and `nx: true`.
    def set(key, value, *options)
      words = options.map { |option| option.is_a?(Hash) ? option.map { |name, given| given == true ? name : given ? [name, given] : [] } : option }
      call("SET", key, value, words)
    end

    # With a block, sends its commands as one transaction, and gives the EXEC.
    def multi
      command = call("MULTI")
      return command unless block_given?
      sent = false
      begin
        yield self
        sent = true
      ensure
        call("DISCARD") unless sent
      end
      call("EXEC")
    end

    # With a block, watches the keys for as long as it runs, and gives its value.
    def watch(*keys)
      command = call("WATCH", keys)
      return command unless block_given?
      begin
        yield self
      ensure
        call("UNWATCH")
      end
    end

    def subscribe(*channels, &listener) = open_subscription("SUBSCRIBE", channels, listener)

    def psubscribe(*patterns, &listener) = open_subscription("PSUBSCRIBE", patterns, listener)

    # Leaves these channels, or all of them. A subscription that has none left is closed.
    def unsubscribe(*channels) = Command.new(start("redis-unsubscribe", ["SUBSCRIBE", channels].flatten))

    def punsubscribe(*patterns) = Command.new(start("redis-unsubscribe", ["PSUBSCRIBE", patterns].flatten))

    # The settings hold a password.
    def inspect = "#<H2O::Redis>"

    private

    def open_subscription(kind, names, listener)
      raise ArgumentError, "there is nothing to subscribe to" if names.flatten.empty?
      subscription = Subscription.new(H2O::Host.next_id.to_s, listener)
      Command.new(start("redis-subscribe", [subscription.id, kind, names].flatten), subscription)
    end

    def start(operation, words) = H2O::Host.start(operation, @id, *(@settings.values + words).map { |word| word.to_s })
  end
end
