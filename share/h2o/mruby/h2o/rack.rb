# Calls a handler as Rack does, and sends what it returns.
module H2O
  module Rack
    HANDLERS = []
    # Indexes in a request's event, whose texts are written by rack-request.ts.
    BODY_LENGTH, SERVED_PATH, CLIENT, PEER, DELEGATIONS, REPROCESSES, VARIABLES = 17, 18, 19, 20, 21, 22, 23
    MAX_FRAMES = 30
    MAX_MESSAGE = 4096

    # Raised when the client has left: in a streamed body's `each`, and in a wait that might never end.
    class Cancelled < IOError; end

    EARLY_HINTS = lambda do |headers|
      Host.emit_parts(Host.add_headers([Call::HINT, Scheduler.job.id, 0, 0], headers))
      nil
    end

    ROUND_TRIP = -> { Host.ask("round-trip") }

    class << self
      def serve(job)
        response = HANDLERS[job.event[2]].call(build_env(job))
        raise TypeError, "expected [status, headers, body], but the handler returned #{response.class}" unless Array === response
        respond(job, response[0], response[1], response[2])
      rescue Cancelled
        Host.emit(Call::END_BODY, job.id, 0)
      rescue Exception => error
        Host.emit(Call::FAIL, job.id, 0, describe(error))
      ensure
        job.finish
      end

      # One line, without our own frames.
      def describe(error)
        frames = (error.backtrace || []).reject { |frame| frame.start_with?("<h2o>", "eval:") }.first(MAX_FRAMES)
        ["#{error.message.to_s.b[0, MAX_MESSAGE]} (#{error.class.to_s.b})", *frames.map { |frame| frame.b[0, MAX_MESSAGE] }].join(", from ")
      rescue Exception
        "an exception that cannot be described"
      end

      private

      def build_env(job)
        e = job.event
        env = {
          "REQUEST_METHOD" => e[4], "SCRIPT_NAME" => e[5], "PATH_INFO" => e[6], "QUERY_STRING" => e[7], "SERVER_NAME" => e[8],
          "SERVER_PROTOCOL" => e[9], "SERVER_ADDR" => e[10], "SERVER_PORT" => e[11], "HTTP_HOST" => e[12], "REMOTE_ADDR" => e[13],
          "REMOTE_PORT" => e[14], "rack.url_scheme" => e[15], "REQUEST_URI" => e[16], "rack.multithread" => false, "rack.multiprocess" => true,
          "rack.run_once" => false, "rack.hijack?" => false, "rack.errors" => $stderr, "rack.early_hints" => EARLY_HINTS,
          "SERVER_SOFTWARE" => +SERVER_SOFTWARE, "h2o.remaining_delegations" => e[DELEGATIONS].to_i,
          "h2o.remaining_reprocesses" => e[REPROCESSES].to_i, "h2o.get_rtt" => ROUND_TRIP,
        }
        %w[SERVER_ADDR SERVER_PORT REMOTE_ADDR REMOTE_PORT].each { |name| env.delete(name) if env[name].empty? } if e[PEER].empty?
        unless e[BODY_LENGTH].empty?
          env["CONTENT_LENGTH"] = e[BODY_LENGTH]
          env["rack.input"] = InputStream.new(job, e[BODY_LENGTH].to_i, Host.payload(e))
        end
        i = VARIABLES
        while i < e.size
          env[e[i].freeze] = e[i + 1]
          i += 2
        end
        env
      end

      def respond(job, status, headers, body)
        status = status.to_i if String === status
        raise TypeError, "#{status.inspect} is not the status of a final response" unless Integer === status && status >= 200 && status <= 999
        parts = Host.add_headers([Call::RESPONSE, job.id, status, 0], headers)
        return if HttpInputStream === body && status != 399 && body.relay(parts)
        body = body.rest if HttpInputStream === body
        whole = status == 399 || body.nil? ? "" : Array === body ? join(body) : nil
        return stream(job, parts, whole ? [whole] : body, whole&.bytesize) unless whole && whole.bytesize <= Size::WINDOW
        body.close if body.respond_to?(:close)
        Host.emit_parts(parts.push(whole.bytesize, whole))
      end

      def join(chunks)
        chunks.size == 1 ? chunks[0].to_s : chunks.map { |chunk| chunk.to_s.b }.join
      end

      def stream(job, parts, body, length)
        raise TypeError, "a body must respond to each, and #{body.class} does not" unless body.respond_to?(:each)
        begin
          parts[0] = Call::HEAD
          Host.emit_parts(parts.push(length.to_s.bytesize, length.to_s))
          Scheduler::JOBS[job.id] = job
          job.ahead = 0
          body.each do |chunk|
            # Each chunk counts for a little more than its size, so that other requests get their turn between small ones.
            pace(job, 256)
            Host.each_piece(chunk.to_s) do |piece|
              Host.emit(Call::CHUNK, job.id, 0, piece)
              pace(job, piece.bytesize)
            end
          end
        ensure
          body.close if body.respond_to?(:close)
        end
        Host.emit(Call::END_BODY, job.id, 0)
      end

      # Waits for the client once a window's worth has been written.
      def pace(job, bytes)
        if (job.ahead += bytes) >= Size::WINDOW
          job.ahead = 0
          Host.emit(Call::DRAIN, job.id, 0)
          Scheduler.suspend
        end
        raise Cancelled, "the client has left" if job.cancelled
      end
    end
  end
end
