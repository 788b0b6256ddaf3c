# The line to the server: events come in and calls go out. Event, Call and Size are from vm/protocol.ts.
# Hot paths here use `while`, since a block called from C costs a microsecond in WebAssembly.
module H2O
  module Host
    # The server writes each event straight into this string.
    INBOX = "\0" * (16 + Size::PIECE + Size::TEXTS)
    EVENT_FORMATS = Hash.new { |formats, count| formats[count] = "l4@#{16 + Size::PIECE}#{"Z*" * count}" }
    CALL_FORMATS = Hash.new { |formats, count| formats[count] = "l4#{"La*" * count}" }

    # Blocks until there is one. Gives its kind, id, number and payload length, then its texts.
    def self.take
      INBOX.unpack(EVENT_FORMATS[DEVICE.sysseek(0, IO::SEEK_CUR)])
    end

    # Valid until the next `take`.
    def self.payload(event)
      INBOX.unpack1("@16a#{event[3]}")
    end

    # Gives the record that was sent.
    def self.emit(kind, id, number, *strings)
      parts = [kind, id, number, 0]
      strings.each { |string| parts.push(string.bytesize, string) }
      emit_parts(parts)
    end

    # `parts` is the kind, id, number and a zero, then the length and bytes of each string.
    def self.emit_parts(parts)
      count = parts[3] = (parts.size - 4) / 2
      record = parts.pack(CALL_FORMATS[count])
      raise ArgumentError, "the headers are too large" if record.bytesize > Size::RECORD
      DEVICE.sysseek([record].pack("p").unpack1("L"), IO::SEEK_SET)
      record
    end

    # Adds a Rack header hash, or a list of pairs, to `parts`.
    def self.add_headers(parts, headers)
      raise TypeError, "expected headers, but found #{headers.class}" unless Hash === headers || headers.respond_to?(:each)
      headers = headers.to_enum(:each).each_with_object({}) { |(name, value), all| (all[name] ||= []) << value } unless Hash === headers
      names = headers.keys
      values = headers.values
      i = 0
      while i < names.size
        name = names[i].to_s
        value = values[i]
        value = Array === value ? value.join("\n") : value.to_s
        parts.push(name.bytesize, name, value.bytesize, value)
        i += 1
      end
      parts
    end

    # The client: behind a proxy that is trusted, the one that X-Forwarded-For names. With false, the peer.
    def self.client_address(forwarded) = Scheduler.job.event[forwarded ? Rack::CLIENT : Rack::PEER].dup

    # Of the server's time zone, in seconds.
    def self.utc_offset(time) = DEVICE.sysseek(time, IO::SEEK_END) - 86_400

    # Yields a string in pieces that fit an event or a call.
    def self.each_piece(string)
      0.step(string.bytesize - 1, Size::PIECE) { |start| yield string.byteslice(start, Size::PIECE) }
    end

    def self.connect
      const_set(:DEVICE, File.open("/dev/h2o", "rb"))
      # The first seek from the end says where the inbox is.
      DEVICE.sysseek([INBOX].pack("p").unpack1("L"), IO::SEEK_END)
    end
  end
end
