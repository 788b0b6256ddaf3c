# `http_request`. The server makes the request, and sends the response here as it arrives, up to a window ahead of its reader.
module H2O
  class HttpRequest
    # Those whose bodies have not ended, by id.
    OPEN = {}
    @last_id = 0

    def self.next_id = (@last_id = @last_id % 0x3fffffff + 1)

    def self.receive(event) = OPEN[event[2]]&.receive(event)

    def self.to_url(url, options)
      raise ArgumentError, "invalid URL #{url.inspect}" unless url.b.match?(%r{\Ahttps?://(\[[\h:.]+\]|[\w.~-]+|\[unix:[^\]\0]+\])(:\d{1,5})?([/?#]|\z)}in)
      unknown = options.keys.map(&:to_s) - %w[method headers header body]
      raise ArgumentError, "unknown option #{unknown.first}; expected method, headers or body" unless unknown.empty?
      options = options.transform_keys(&:to_sym)
      method = (options[:method] || "GET").to_s
      raise ArgumentError, "invalid method #{method.inspect}" unless method.b.match?(/\A[\w!#$%&'*+.^`|~-]+\z/n)
      new(Call::FETCH, [url, method], options[:headers] || options[:header] || {}, options[:body])
    end

    attr_reader :id

    def initialize(kind, strings, pairs, body)
      @id = HttpRequest.next_id
      @waiting = []
      parts = Host.add_headers([kind, Scheduler.job.id, @id, 0, *strings.flat_map { |string| [string.bytesize, string] }], pairs)
      @body = HttpInputStream.new(self)
      begin
        upload(body) unless body.nil?
        Host.emit_parts(parts)
        OPEN[@id] = self
      ensure
        Host.emit(Call::RELEASE, 0, @id) unless OPEN.key?(@id)
      end
    end

    # Waits for the head of the response, and gives [status, headers, body].
    def join
      wait until @response
      @response
    end

    def inspect = "#<#{self.class}>"

    # Suspends the running job until more of the response has come.
    def wait
      @waiting << Scheduler.job
      Scheduler.suspend
    end

    def receive(event)
      case event[0]
      when Event::FETCH_HEAD then @response = [event[4].to_i, collect_headers(event.drop(5)), @body]
      when Event::FETCH_DATA then @body.add(Host.payload(event))
      else finish(event[4])
      end
      wake
    end

    # `error` is nil if the body is whole.
    def finish(error)
      return unless OPEN.delete(@id)
      @body.finish(error)
      Host.emit(Call::RELEASE, 0, @id)
      wake
    end

    private

    def wake
      Scheduler::READY.concat(@waiting)
      @waiting.clear
    end

    def collect_headers(texts)
      texts.each_slice(2).with_object({}) { |(name, value), headers| headers[name] = headers.key?(name) ? "#{headers[name]}\n#{value}" : value }
    end

    def upload(body)
      send_text = ->(text) { Host.each_piece(text.to_s) { |piece| Host.emit(Call::UPLOAD, Scheduler.job.id, @id, piece) } }
      Host.emit(Call::UPLOAD, Scheduler.job.id, @id, "")
      if String === body
        send_text.call(body)
      elsif body.respond_to?(:read)
        while (piece = body.read(Size::PIECE)) && !piece.empty?
          send_text.call(piece)
        end
      elsif body.respond_to?(:each)
        body.each { |chunk| send_text.call(chunk) }
      else
        raise TypeError, "a request body must be a string, or respond to read or each, and #{body.class} does not"
      end
    end
  end

  # The body of a response. It can be used once: by `each`, by `join`, or as a handler's own body.
  # What an `each` that was left early has not read can still be the handler's body.
  class HttpInputStream
    def initialize(request)
      @request = request
      @chunks = []
    end

    def each
      return to_enum(:each) unless block_given?
      claim
      until @ended && @chunks.empty?
        next @request.wait if @chunks.empty?
        chunk = @chunks.shift
        Host.emit(Call::MORE, Scheduler.job.id, @request.id) unless @ended
        @left = true
        yield chunk
        @left = false
      end
      close
      raise IOError, "the response was cut short: #{@error}" if @error
      self
    ensure
      (Scheduler.job.leftovers ||= []) << self if @left
    end

    def join
      @joined ||= "".b.tap { |text| each { |chunk| text << chunk } }
    end

    # Gives up the rest.
    def close
      @claimed = true
      @left = false
      @request.finish("it was closed")
      nil
    end

    def inspect = "#<#{self.class}>"

    # Lets a handler return a body whose `each` it has left early.
    def rest
      @claimed = @left = false if @left
      self
    end

    # Sends the response whose head is `parts`, with a body that need not pass through Ruby. False if it must.
    def relay(parts)
      return false if @claimed || @error
      if @ended
        whole = @chunks.join
        return false if whole.bytesize > Size::WINDOW
        Host.emit_parts(parts.push(whole.bytesize, whole))
      else
        parts[0] = Call::RELAY
        Host.emit_parts(parts.insert(4, @request.id.to_s.bytesize, @request.id.to_s))
        HttpRequest::OPEN.delete(@request.id)
      end
      @claimed = true
    end

    def add(chunk) = @chunks << chunk

    def finish(error)
      @ended = true
      @error = error
    end

    private

    def claim
      raise IOError, "the body of this response has already been used" if @claimed
      @claimed = true
    end
  end
end
