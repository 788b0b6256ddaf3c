# Runs requests on a pool of fibers. Whichever fiber is free runs the event loop, and serves a request itself,
# so one that never waits costs no switch. Fibers only ever transfer, which leaves resume and yield to handlers.
module H2O
  # One request, or the loading of the handlers, which has the id 0.
  class Job
    attr_reader :id, :event
    attr_accessor :fiber, :answer, :ahead, :cancelled, :acl

    def initialize(event)
      @id = event[1]
      @event = event
    end

    # Makes a call and waits for its answer: the number, the payload and the texts.
    def ask(kind, number, *strings)
      Host.emit(kind, @id, number, *strings)
      Scheduler.suspend
      @answer
    end
  end

  module Scheduler
    # Jobs that have waited or streamed, by id.
    JOBS = {}
    READY = []
    IDLE = []
    # Each collection scans every fiber, so those that a burst has left are let go.
    SPARE_FIBERS = 64

    class << self
      # The one that is running.
      attr_accessor :job

      def run
        while true
          if (job = READY.shift)
            IDLE << Fiber.current
            IDLE.shift while IDLE.size > JOBS.size + SPARE_FIBERS
            job.fiber.transfer
          else
            dispatch(Host.take)
          end
        end
      end

      # Returns once the running job has been put in READY.
      def suspend
        job = @job
        job.fiber = Fiber.current
        JOBS[job.id] = job
        (IDLE.pop || Fiber.new { run }).transfer
        @job = job
      end

      private

      def dispatch(event)
        case event[0]
        when Event::REQUEST
          Rack.serve(@job = Job.new(event))
          JOBS.delete(event[1])
        when Event::ANSWER
          job = JOBS.fetch(event[1])
          job.answer = [event[2], Host.payload(event), *event.drop(4)]
          READY << job
        when Event::CANCEL then JOBS[event[1]]&.cancelled = true
        else HttpRequest.receive(event)
        end
      end
    end
  end
end
