# What a handler finds at the top level, beyond plain Ruby.
module H2O
  STANDARD_LIBRARY = "/usr/local/lib/ruby/"
  MAX_SLEEP = 86_400
  NO_SUBPROCESSES = "there are no subprocesses in a Ruby handler; run the program as a CGI script or a backend"

  # Literals are bytes, as in mruby, so they mix with any text of a request. Each script has its own local variables.
  def self.evaluate(code, file, line = 1)
    RubyVM::InstructionSequence.compile(code.b.delete_prefix("\xEF\xBB\xBF".b), file, File.expand_path(file), line).eval
  end

  def self.require_file(path)
    return false if $LOADED_FEATURES.include?(path)
    $LOADED_FEATURES << path
    begin
      evaluate(File.binread(path), path)
    rescue Exception
      $LOADED_FEATURES.delete(path)
      raise
    end
    true
  end
end

module Kernel
  alias_method :plain_require, :require
  private :plain_require

  def require(name)
    name = File.path(name)
    return false if H2O::LIBRARY.match?(name)
    raise LoadError, "continuations do not work in WebAssembly" if File.basename(name, ".*") == "continuation"
    kind, path = $LOAD_PATH.resolve_feature_path(name)
    return H2O.require_file(path) if kind == :rb && !path.start_with?(H2O::STANDARD_LIBRARY)
    plain_require(name).tap { |loaded| H2O.adapt(name.delete_suffix(".rb")) if loaded }
  end

  def require_relative(name)
    base = caller_locations(1, 1).first
    require(File.expand_path(name, File.dirname(base.absolute_path || base.path)))
  end

  def http_request(url, options = {})
    H2O::HttpRequest.to_url(url.to_s, options)
  end

  # Suspends this request alone.
  def sleep(seconds)
    raise ArgumentError, "sleep takes from 0 to #{H2O::MAX_SLEEP} seconds" unless Numeric === seconds && seconds >= 0 && seconds <= H2O::MAX_SLEEP
    H2O::Host.ask("sleep", (seconds * 1000).ceil.to_s)
    seconds.round
  end

  # Runs the block beside the caller, which goes on as soon as the block waits or ends.
  def task(&block)
    raise ArgumentError, "no block given" unless block
    H2O::Scheduler.spawn(block)
    nil
  end

  def `(_command) = raise(NotImplementedError, H2O::NO_SUBPROCESSES)

  def system(*) = raise(NotImplementedError, H2O::NO_SUBPROCESSES)

  def spawn(*) = raise(NotImplementedError, H2O::NO_SUBPROCESSES)

  module_function :require, :require_relative, :http_request, :sleep, :task, :`, :system, :spawn
end

class IO
  def self.popen(*) = raise(NotImplementedError, H2O::NO_SUBPROCESSES)
end
