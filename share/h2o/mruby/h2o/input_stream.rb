module H2O
  # `rack.input`. The server holds the body, and this holds one piece of it.
  class InputStream
    include Enumerable

    attr_reader :size, :pos

    def initialize(job, size, first_piece)
      @job = job
      @size = size
      @piece = first_piece
      @piece_at = @pos = 0
    end

    def read(length = nil, buffer = nil)
      check_open
      raise ArgumentError, "negative length #{length} given" if length && length < 0
      text = buffer ? buffer.clear.force_encoding(Encoding::BINARY) : "".b
      return nil if length && length > 0 && eof?
      stop = length ? [@pos + length, @size].min : @size
      text << take(stop - @pos) while @pos < stop
      text
    end

    def gets
      check_open
      return nil if eof?
      line = "".b
      until eof? || line.end_with?("\n")
        newline = piece.byteindex("\n", @pos - @piece_at)
        line << take(newline ? @piece_at + newline + 1 - @pos : Size::PIECE)
      end
      line
    end

    def each
      return to_enum(:each) unless block_given?
      while (line = gets)
        yield line
      end
      self
    end

    def rewind
      @pos = 0
      self
    end

    def eof? = @pos >= @size

    def close = nil

    def inspect = "#<#{self.class} #{@size} bytes>"

    private

    def check_open
      raise IOError, "the request has ended, and its body is gone" if @job.finished
    end

    def take(length)
      bytes = piece.byteslice(@pos - @piece_at, length)
      @pos += bytes.bytesize
      bytes
    end

    def piece
      return @piece if @pos >= @piece_at && @pos < @piece_at + @piece.bytesize
      position = @pos
      bytes = Host.ask("read", @job.id.to_s, position.to_s) or raise IOError, "the request has ended, and its body is gone"
      @piece_at = position
      @piece = bytes
    end
  end
end
