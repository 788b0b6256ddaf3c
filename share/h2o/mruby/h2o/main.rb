# All that comes before `main` may be in a snapshot, and so must not depend on the process, the clock or chance.
module H2O
  # Evaluates each [code, file, line], then serves for ever. `variables` is the environment, with NULs between its entries.
  def self.main(scripts, root, directory, software, variables)
    Host.connect
    const_set(:SERVER_SOFTWARE, software.freeze)
    variables.split("\0").each { |entry| ENV.store(*entry.split("=", 2)) unless entry.start_with?("=") }
    Kernel.srand
    adopt_time_zone
    $stdout.sync = true
    $H2O_ROOT = root
    $LOAD_PATH << "#{root}/share/h2o/mruby" << directory
    begin
      Dir.chdir(directory)
    rescue SystemCallError
      # The server's user may not look at the directory that it was started in. Relative paths then fail by themselves.
    end
    Fiber.new do
      Host.emit(Call::READY, 0, 0) if scripts.each_with_index.all? { |script, index| load_handler(*script, index) }
      Scheduler.run
    end.transfer
  end

  def self.load_handler(code, file, line, index)
    job = Scheduler.job = Job.new([0, 0])
    Host.emit(Call::LOADING, 0, index)
    handler = evaluate(code, file, line)
    raise ScriptError, "the result of acl is ignored; it must be the value of the handler" if job.acl && !handler.equal?(job.acl)
    raise ScriptError, "a handler must respond to call, as a Proc does, but this one's value is #{handler.class}" unless handler.respond_to?(:call)
    Rack::HANDLERS << handler
  rescue Exception => error
    place = error.backtrace_locations&.find { |location| location.path.b == file }
    Host.emit(Call::LOAD_FAILED, 0, place&.lineno || line, Rack.describe(error))
    false
  end
end
