// Handlers that decide who gets in. routing.js says how an entry is written.
import { createHash, createHmac } from 'node:crypto';

const ruby = String.raw;
const hmac = (text, encoding = 'hex') => createHmac('sha1', 'key').update(text).digest(encoding);
const link = (expires) =>
  `/a.txt?expires=${expires}&sig=${createHash('sha1').update(`secret/a.txt${expires}`).digest('hex')}`;
function bearer(claims, signature) {
  const payload = Buffer.from(JSON.stringify(claims)).toString('base64url');
  return { headers: { authorization: `Bearer ${payload}.${signature ?? hmac(payload, 'base64url')}` } };
}

export const access = {
  'signed-url': [
    ruby`lambda do |env|
        query = env["QUERY_STRING"].split("&").map { |pair| pair.split("=", 2) }.select { |pair| pair.size == 2 }.to_h
        return [403, {}, ["bad signature"]] if query["sig"] != Digest::SHA1.hexdigest("secret#{env["PATH_INFO"]}#{query["expires"]}")
        query["expires"].to_i < Time.now.to_i ? [410, {}, ["expired"]] : [399, {}, []]
      end`,
    [link(4_000_000_000), 200],
    [link(1000), 410],
    [`${link(4_000_000_000)}0`, 403],
  ],
  'webhook': [
    ruby`def same_bytes?(a, b)
        a.bytesize == b.bytesize && a.bytes.zip(b.bytes).inject(0) { |difference, pair| difference | (pair[0] ^ pair[1]) } == 0
      end
      lambda do |env|
        expected = "sha1=" + Digest::HMAC.hexdigest(env["rack.input"].read, "key", Digest::SHA1)
        same_bytes?(expected, env["HTTP_X_SIGNATURE"] || "") ? [202, {}, ["queued"]] : [401, {}, []]
      end`,
    ['/', 202, { method: 'POST', body: '{"a":1}', headers: { 'x-signature': `sha1=${hmac('{"a":1}')}` } }],
    ['/', 401, { method: 'POST', body: '{"a":2}', headers: { 'x-signature': `sha1=${hmac('{"a":1}')}` } }],
  ],
  'signed-token': [
    ruby`class TokenCheck
        class Refused < StandardError; end

        def call(env)
          [200, {}, ["hello #{claims(env["HTTP_AUTHORIZATION"])["sub"]}"]]
        rescue Refused => error
          [401, { "www-authenticate" => %(Bearer error="#{error.message}") }, []]
        end

        def claims(header)
          raise Refused, "missing" unless header =~ /\ABearer ([\w-]+)\.([\w-]+)\z/
          payload, signature = $1, $2
          expected = [Digest::HMAC.digest(payload, "key", Digest::SHA1)].pack("m0").gsub("+", "-").gsub("/", "_").gsub("=", "")
          raise Refused.new("forged") unless signature == expected
          padded = payload.gsub("-", "+").gsub("_", "/") + "=" * ((4 - payload.size % 4) % 4)
          JSON.parse(padded.unpack("m").first).tap { |found| raise Refused, "expired" if found["exp"] < Time.now.to_i }
        end
      end
      TokenCheck.new`,
    ['/', 200, bearer({ sub: 'ann', exp: 2_140_000_000 })],
    ['/', 401, bearer({ sub: 'ann', exp: 1 })],
    ['/', 401, bearer({ sub: 'root', exp: 2_140_000_000 }, 'AAAA')],
    ['/', 401],
  ],
  'api-keys': [
    ruby`keys = JSON.parse(File.read("$ROOT/keys.json"))
      lambda do |env|
        needed = %w[GET HEAD].include?(env["REQUEST_METHOD"]) ? "read" : "write"
        scopes = keys.dig(env["HTTP_X_API_KEY"], "scopes")
        if scopes.nil? then [401, {}, ["unknown key"]]
        elsif !scopes.include?(needed) then [403, {}, ["needs #{needed}, has #{scopes.inspect}"]]
        else [399, {}, []]
        end
      end`,
    ['/a.txt', 200, { headers: { 'x-api-key': 'k1' } }],
    ['/a.txt', 403, { method: 'DELETE', headers: { 'x-api-key': 'k1' } }],
    ['/a.txt', 401],
  ],
  'basic-by-hand': [
    ruby`proc do |env|
        scheme, encoded = env["HTTP_AUTHORIZATION"].to_s.split(" ")
        user, password = encoded.unpack("m")[0].split(":", 2) if scheme == "Basic" && encoded
        { "ann" => "a:b" }[user] == password && user ? [399, {}, []] : [401, { "www-authenticate" => 'Basic realm="x"' }, []]
      end`,
    ['/a.txt', 200, { auth: 'ann:a:b' }],
    ['/a.txt', 401, { auth: 'ann:a' }],
    ['/a.txt', 401],
  ],
  'password-for-some': [
    ruby`require "htpasswd.rb"
      guard = Htpasswd.new("$ROOT/users", "staff")
      lambda { |env| env["PATH_INFO"].end_with?(".css") ? [399, {}, []] : guard.call(env) }`,
    ['/site.css', 200],
    ['/a.txt', 200, { auth: 'ann:secret' }],
    ['/a.txt', 401, { auth: 'ann:wrong' }],
  ],
  'office-only': [
    ruby`require "trie_addr.rb"
      office = TrieAddr.new.add(["192.0.2.0/24", "198.51.100.7"])
      proc { |env| office.match?(env["HTTP_X_REAL_IP"] || env["REMOTE_ADDR"]) ? [399, {}, []] : [403, {}, ["outside"]] }`,
    ['/a.txt', 200, { headers: { 'x-real-ip': '192.0.2.200' } }],
    ['/a.txt', 403],
  ],
  'subnet-by-hand': [
    ruby`number = ->(address) { address.split(".").map(&:to_i).reduce(0) { |sum, octet| (sum << 8) + octet } }
      mask = ((1 << 12) - 1) << 20
      ->(env) { number.(env["HTTP_X_REAL_IP"]) & mask == number["172.16.0.0"] ? [399, {}, []] : [403, {}, []] }`,
    ['/a.txt', 200, { headers: { 'x-real-ip': '172.31.255.1' } }],
    ['/a.txt', 403, { headers: { 'x-real-ip': '172.32.0.1' } }],
  ],
  'hotlinks': [
    ruby`lambda do |env|
        match = %r{\Ahttps?://(?<host>[^/:]+)}.match(env["HTTP_REFERER"] || "")
        return [399, {}, []] if match.nil? || ".#{match[:host]}".end_with?(".example.com")
        [403, { "content-type" => "text/plain" }, ["no links from %s" % match[:host]]]
      end`,
    ['/logo.png', 200, { headers: { referer: 'https://www.example.com/a' } }],
    ['/logo.png', 403, { headers: { referer: 'https://notexample.com:8/a' } }],
    ['/logo.png', 200],
  ],
  'quota': [
    ruby`used = Hash.new(0)
      lambda do |env|
        left = 2 - (used[env["HTTP_X_API_KEY"]] += 1)
        [left < 0 ? 429 : 399, { "x-remaining" => [left, 0].max.to_s }, []]
      end`,
    ['/a.txt', 200],
    ['/a.txt', 200],
    ['/a.txt', 429],
    ['/a.txt', 200, { headers: { 'x-api-key': 'other' } }],
  ],
  'flood': [
    ruby`require "dos_detector.rb"
      strategy = DoSDetector::CountingStrategy.new(:threshold => 2, :period => 2000000000)
      DoSDetector.new(:strategy => strategy, :callback => proc { |env, found, ip| found ? [503, {}, [ip]] : [399, {}, []] })`,
    ['/a.txt', 200],
    ['/a.txt', 503],
  ],
  'maintenance': [
    ruby`page = <<-HTML.gsub(/^ +/, "")
        <title>Back soon</title>
        <p>Until #{File.read("$ROOT/a.txt").chomp.capitalize}.</p>
      HTML
      lambda do |env|
        return [399, {}, []] if env["HTTP_COOKIE"].to_s.include?("bypass=1") or not File.exist?("$ROOT/a.txt")
        [503, { "retry-after" => 600.to_s, "content-type" => "text/html" }, [page]]
      end`,
    ['/a.txt', 503],
    ['/a.txt', 200, { headers: { cookie: 'bypass=1' } }],
  ],
  'ask-auth-server': [
    ruby`lambda do |env|
        status, headers, body = http_request("$BACKEND/session", :headers => { "cookie" => env["HTTP_COOKIE"] || "none" }).join
        return [399, { "x-user" => headers["x-user"] }, []] if (200..299) === status
        [302, { "location" => "/login?why=#{body.join}" }, []]
      end`,
    ['/a.txt', 200, { headers: { cookie: 'session=good' } }],
    ['/a.txt', 302],
  ],
  'remember-sessions': [
    ruby`require "lru_cache.rb"
      known = LRUCache.new(1)
      lambda do |env|
        cookie = env["HTTP_COOKIE"]
        status = known.get(cookie)
        source = status ? "memory" : "server"
        status ||= known.set(cookie, http_request("$BACKEND/session", :headers => { "cookie" => cookie }).join.first)
        [status, {}, [source]]
      end`,
    ...['good', 'good', 'bad', 'good'].map((id) => [
      '/',
      id === 'good' ? 200 : 401,
      { headers: { cookie: `session=${id}` } },
    ]),
  ],
};
