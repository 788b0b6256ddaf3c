# `acl { ... }`: rules that are tried in order. The first whose condition holds gives the response.
module H2O
  class Acl
    # What a condition can ask about the request.
    class Request
      def initialize(env)
        @env = env
        @event = Scheduler.job.event
      end

      # The client: behind a proxy that is trusted, the one that X-Forwarded-For names. With false, the peer.
      def addr(forwarded = true) = @event[forwarded ? Rack::CLIENT : Rack::PEER].dup

      # The decoded and normalised path that will be served, relative to the mount.
      def path = @event[Rack::SERVED_PATH].dup

      def method = @env["REQUEST_METHOD"]

      # "" if there is none.
      def header(name)
        variable = name.to_s.upcase.tr("-", "_")
        @env[variable == "CONTENT_TYPE" || variable == "CONTENT_LENGTH" ? variable : "HTTP_#{variable}"] || ""
      end

      def user_agent = header("user-agent")

      def inspect = "#<acl condition>"
    end

    # What the block of `acl` can say.
    class Rules
      def initialize(list)
        @list = list
      end

      def allow(&condition) = respond(399, &condition)

      def deny(&condition) = respond(403, {}, ["Forbidden"], &condition)

      def redirect(location, status = 302, &condition) = respond(status, { "location" => location }, &condition)

      def respond(status, headers = {}, body = [], &condition) = use(proc { [status, headers, body] }, &condition)

      def use(handler, &condition)
        raise ArgumentError, "use takes a handler, which responds to call, and not #{handler.class}" unless handler.respond_to?(:call)
        @list << [handler, condition]
        nil
      end
    end

    def initialize(&block)
      Rules.new(@rules = []).instance_eval(&block)
    end

    def call(env)
      request = Request.new(env)
      handler, = @rules.find { |_, condition| condition.nil? || request.instance_exec(&condition) }
      handler ? handler.call(env) : [399, {}, []]
    end
  end
end

module Kernel
  private def acl(&block)
    job = H2O::Scheduler.job
    raise ScriptError, "acl can be called only once in a handler" if job.acl
    job.acl = H2O::Acl.new(&block)
  end
end
