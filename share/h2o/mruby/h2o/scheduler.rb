# Runs requests and tasks on a pool of fibers. Whichever fiber is free runs the event loop, and serves a request itself,
# so one that never waits costs no switch. Fibers only ever transfer, which leaves resume and yield to handlers.
module H2O
  # One request, or the loading of the handlers, which has the id 0. A task is a job with the id of the one that began it.
  class Job
    attr_reader :id, :event
    attr_accessor :fiber, :ahead, :cancelled, :acl, :finished, :task
    # The channel that it waits on, whether the server watches its client, and whether that client has long gone.
    attr_accessor :channel, :watched, :abandoned
    # The bodies whose `each` it has left early.
    attr_accessor :leftovers

    def initialize(event)
      @id = event[1]
      @event = event
    end

    def finish
      @finished = true
      @leftovers&.each(&:close)
    end
  end

  module Scheduler
    # Requests that have waited or streamed, by id.
    JOBS = {}
    READY = []
    IDLE = []
    # Each collection scans every fiber, so those that a burst has left are let go.
    SPARE_FIBERS = 64
    MAX_TASKS = 2048
    @tasks = 0

    class << self
      # The one that is running.
      attr_accessor :job

      def run
        while true
          if !(job = READY.shift)
            dispatch(Host.take)
          elsif job.fiber
            IDLE << Fiber.current
            IDLE.shift while IDLE.size > JOBS.size + @tasks + SPARE_FIBERS
            job.fiber.transfer
          else
            run_task(job)
          end
        end
      end

      # Returns once the running job has been put in READY.
      def suspend
        job = @job
        job.fiber = Fiber.current
        JOBS[job.id] = job unless job.task
        (IDLE.pop || Fiber.new { run }).transfer
        @job = job
      end

      # Returns once the block has ended, or waits.
      def spawn(block)
        raise "#{MAX_TASKS} tasks are running already" if @tasks >= MAX_TASKS
        @tasks += 1
        job = Job.new(@job.event)
        job.task = block
        READY.unshift(job, @job)
        suspend
      end

      private

      def run_task(job)
        @job = job
        job.task.call
      rescue Exception => error
        Host.emit(Call::TASK_FAILED, job.id, 0, "a task failed: #{Rack.describe(error)}")
      ensure
        @tasks -= 1
        job.finish
      end

      def dispatch(event)
        case event[0]
        when Event::REQUEST
          Rack.serve(@job = Job.new(event))
          JOBS.delete(event[1])
        when Event::RESULT, Event::RESULT_PIECE then Host.receive(event)
        when Event::DRAINED then READY << JOBS.fetch(event[1])
        when Event::CANCEL then JOBS[event[1]]&.cancelled = true
        when Event::ABANDONED then abandon(JOBS[event[1]])
        else HttpRequest.receive(event)
        end
      end

      def abandon(job)
        return unless job
        job.abandoned = true
        job.channel&.interrupt(job)
      end
    end
  end
end
