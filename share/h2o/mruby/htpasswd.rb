# Basic authentication against an htpasswd file. The server checks the password, as it does for `basic-auth`.
class Htpasswd
  # Whether `password` is the one that `hash`, as a password file holds it, was made from.
  def self.validate(password, hash)
    verdict = H2O::Host.ask("verify-password", password.to_s, hash.to_s)
    String === verdict ? raise(verdict) : verdict
  end

  attr_reader :path, :realm

  def initialize(path, realm)
    self.path = path
    self.realm = realm
  end

  def path=(path)
    @path = File.expand_path(path)
  end

  def realm=(realm)
    @realm = realm.to_s
    @challenge = %(Basic realm="#{@realm.b.gsub(/["\\]/) { |mark| "\\#{mark}" }}")
  end

  def call(env)
    job = H2O::Scheduler.job
    return plain(404, "not found") if "#{job.event[5]}#{job.event[H2O::Rack::SERVED_PATH]}".include?("/.ht")
    verdict, user = env["HTTP_AUTHORIZATION"] ? H2O::Host.ask("authenticate", @path, env["HTTP_AUTHORIZATION"]) : "denied"
    case verdict
    when "allowed" then [399, { "x-fallthru-set-remote-user" => user }, []]
    when "denied" then [401, { "content-type" => "text/plain", "www-authenticate" => @challenge }, ["Authorization Required"]]
    when "busy" then plain(503, "service unavailable", "retry-after" => "1")
    else plain(500, "internal server error")
    end
  end

  # Whether the file has this user, with this password.
  def lookup(user, password)
    return false if user.to_s.include?(":")
    verdict, = H2O::Host.ask("authenticate", @path, "Basic #{["#{user.to_s.b}:#{password.to_s.b}"].pack("m0")}")
    raise "the password cannot be checked, since the file is #{verdict}" if verdict == "unreadable" || verdict == "busy"
    verdict == "allowed"
  end

  private

  def plain(status, text, headers = {}) = [status, headers.merge("content-type" => "text/plain"), [text]]
end
