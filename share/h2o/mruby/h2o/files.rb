# What handlers expect of files, and WASI leaves out: owners, permissions and locks.
module H2O
  module Files
    # In the order in which vm/file-facts.ts writes them. `access` is what the server's user may do, as 4 + 2 + 1.
    Facts = Struct.new(:descriptor, :mode, :uid, :gid, :blksize, :blocks, :access, :owned, :grpowned)
    OPEN, BY_PATH, BY_LINK = 0, 1, 2
    LOCK_RETRY = 0.01
    MAX_LOCK_WAIT = 60

    # OPEN means the file whose stat was last taken. Gives nil for a file that only WASI has, such as Ruby's own library.
    def self.describe(source, path = "")
      facts = Facts.new(*Host.emit(Call::DESCRIBE_FILE, 0, source, path, "\0" * 32).unpack("lL8"))
      facts if facts.mode != 0
    end

    def self.complete(stat, source, path = nil)
      stat.facts = describe(source, path ? File.absolute_path(path) : "")
      stat
    end

    module Stat
      attr_accessor :facts

      def initialize(path)
        super
        Files.complete(self, BY_PATH, path)
      end

      %i[mode uid gid blksize blocks].each { |name| define_method(name) { @facts ? @facts[name] : super() } }

      { readable: 4, writable: 2, executable: 1 }.each do |name, bit|
        ["#{name}?", "#{name}_real?"].each { |test| define_method(test) { @facts ? @facts.access.anybits?(bit) : super() } }
      end

      { setuid?: 0o4000, setgid?: 0o2000, sticky?: 0o1000 }.each { |name, bit| define_method(name) { mode.anybits?(bit) } }

      { pipe?: 0o010000, chardev?: 0o020000, blockdev?: 0o060000, socket?: 0o140000 }.each do |name, type|
        define_method(name) { mode & 0o170000 == type }
      end

      def ftype = pipe? ? "fifo" : socket? ? "socket" : blockdev? ? "blockSpecial" : super

      def world_readable? = (mode & 0o777 if mode.anybits?(4))

      def world_writable? = (mode & 0o777 if mode.anybits?(2))

      def owned? = @facts ? @facts.owned == 1 : super

      alias_method :owned_real?, :owned?

      def grpowned? = @facts ? @facts.grpowned == 1 : super
    end

    module Tests
      def exists?(path) = exist?(path)

      def pipe?(path) = exist?(path) && File.stat(path).pipe?

      def socket?(path) = exist?(path) && File.stat(path).socket?
    end

    module FileClass
      def stat(path) = Files.complete(super, BY_PATH, path)

      def lstat(path) = Files.complete(super, BY_LINK, path)
    end

    module Opened
      def stat
        # This forgets any earlier file.
        Files.describe(OPEN)
        Files.complete(super, OPEN)
      end

      # The server's own thread takes the lock, and must never block. So a wait is a series of tries.
      def flock(operation)
        flush
        deadline = Process.clock_gettime(Process::CLOCK_MONOTONIC) + MAX_LOCK_WAIT
        until (outcome = Host.ask("lock", stat.facts&.descriptor.to_s, operation.to_s)) == true
          raise NotImplementedError, "File#flock needs Linux and the optional package koffi" if outcome.nil?
          raise IOError, "cannot lock #{path}: #{outcome}" if outcome
          return false if operation.anybits?(File::LOCK_NB)
          raise Errno::ETIMEDOUT, "no lock on #{path} after #{MAX_LOCK_WAIT} s" if Process.clock_gettime(Process::CLOCK_MONOTONIC) > deadline
          sleep LOCK_RETRY
        end
        0
      end
    end

    EmptyPath = Module.new

    module DirClass
      def exists?(path) = exist?(path)
    end

    # WASI takes an empty path for the working directory. The block gives the right answer for each of these methods.
    def self.answer_empty_path(owner, names, &answer)
      names.each do |name|
        owner.define_method(name) { |*values, &block| "" == values[0] ? answer.call(name) : super(*values, &block) }
        owner.send(:ruby2_keywords, name)
      end
    end

    answer_empty_path(Tests, %i[exist? directory? readable? writable? executable? zero? empty? owned?]) { false }
    answer_empty_path(Tests, %i[size?]) { nil }
    answer_empty_path(DirClass, %i[exist?]) { false }
    answer_empty_path(DirClass, %i[entries children]) { raise Errno::ENOENT.new("", "dir_initialize") }
    answer_empty_path(EmptyPath, %i[stat lstat size mtime]) { |name| raise Errno::ENOENT.new("", "rb_file_s_#{name}") }
    answer_empty_path(EmptyPath, %i[open new read binread readlines foreach write binwrite]) { raise Errno::ENOENT.new("", "rb_sysopen") }

    File::Stat.prepend(Stat)
    File.prepend(Opened)
    File.singleton_class.prepend(EmptyPath, FileClass, Tests)
    Dir.singleton_class.prepend(DirClass)
    FileTest.singleton_class.prepend(Tests)
  end
end
