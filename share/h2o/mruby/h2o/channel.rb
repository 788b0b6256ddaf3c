module H2O
  # A queue between requests and tasks. Those that wait are served in the order in which they came.
  class Channel
    MAX_SIZE = 65_536

    def initialize
      @items = []
      @waiting = []
    end

    def push(item)
      raise "a channel holds at most #{MAX_SIZE} items" if @items.size >= MAX_SIZE
      @items << item
      wake(@waiting.shift) unless @waiting.empty?
      self
    end

    alias_method :<<, :push

    # Nothing may ever be pushed, so a request stops waiting some time after its client has left.
    def shift
      job = Scheduler.job
      woken = false
      while @items.empty?
        raise Rack::Cancelled, "the client has left" if job.abandoned
        Host.emit(Call::WATCH, job.id, 0) unless job.watched || job.task
        job.watched = true
        job.channel = self
        # Another job may have taken the item before this one ran. It then keeps its place.
        woken ? @waiting.unshift(job) : @waiting.push(job)
        Scheduler.suspend
        woken = true
      end
      @items.shift
    end

    def size = @items.size

    def empty? = @items.empty?

    def inspect = "#<#{self.class}>"

    # Ends this job's wait, with no item.
    def interrupt(job) = wake(@waiting.delete(job))

    private

    def wake(job)
      job.channel = nil
      Scheduler::READY << job
    end
  end

  # Operations: what the server does for Ruby, by name. Each takes strings, and gives one result of plain data.
  module Host
    # What waits for each result, by the operation's number: a channel, or a job and the place for its result.
    RECEIVERS = {}
    @last_number = @last_id = 0
    @pieces = "".b

    class << self
      # A number that no other caller in this VM gets.
      def next_id = (@last_id += 1)

      # Gives a channel to which the result will be pushed.
      def start(*words) = send_operation(words, Channel.new)

      # Waits for the result, even if the client leaves. It is for operations that are sure to end.
      def ask(*words)
        receiver = send_operation(words, [Scheduler.job])
        Scheduler.suspend
        receiver[1]
      end

      def receive(event)
        @pieces << payload(event)
        return if event[0] == Event::RESULT_PIECE
        result = Marshal.load(@pieces)
        @pieces.clear
        receiver = RECEIVERS.delete(event[2])
        receiver << result
        Scheduler::READY << receiver[0] if Array === receiver
      end

      private

      def send_operation(words, receiver)
        packed = words.flat_map { |word| [word.bytesize, word] }.pack("La*" * words.size)
        raise ArgumentError, "the arguments are over #{Size::ARGUMENTS} bytes" if packed.bytesize > Size::ARGUMENTS
        nil while RECEIVERS.key?(@last_number = @last_number % 0x3fffffff + 1)
        start = 0
        while start < packed.bytesize
          kind = start + Size::PIECE < packed.bytesize ? Call::START_PIECE : Call::START
          emit(kind, Scheduler.job.id, @last_number, packed.byteslice(start, Size::PIECE))
          start += Size::PIECE
        end
        RECEIVERS[@last_number] = receiver
      end
    end
  end
end
