# `H2O.next` and `H2O.reprocess`: the rest of the server as Rack applications.
module H2O
  class App
    def initialize(kind)
      @kind = kind
    end

    def call(env) = request(env).join

    # Returns at once, as `http_request` does.
    def request(env)
      input = env["rack.input"]
      input.rewind if input.respond_to?(:rewind)
      HttpRequest.new(@kind, [], env.select { |_, value| String === value }, input)
    ensure
      input.rewind if input.respond_to?(:rewind)
    end

    NEXT = new(Call::NEXT)
    REPROCESS = new(Call::REPROCESS)
  end

  # The handlers that are written after this one.
  def self.next = App::NEXT

  # The whole server, from the choice of host and path.
  def self.reprocess = App::REPROCESS
end
