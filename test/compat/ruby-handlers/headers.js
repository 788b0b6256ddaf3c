// Handlers that set headers. routing.js says how an entry is written.
const ruby = String.raw;

export const headers = {
  'cache-by-type': [
    ruby`AGES = { %w[.css .js] => 86400, %w[.png .jpg] => 7 * 86400 }
      proc do |env|
        extension = File.extname(env["PATH_INFO"]).downcase
        _, age = AGES.find { |extensions, _age| extensions.include?(extension) }
        [399, { "cache-control" => age ? "public, max-age=#{age}" : "no-cache" }, []]
      end`,
    ['/site.css', 200],
    ['/a.txt', 200],
  ],
  'immutable': [
    ruby`proc do |env|
        headers = {}
        headers["cache-control"] = "max-age=31536000, immutable" if env["QUERY_STRING"] =~ /(\A|&)v=\h{8}(&|\z)/
        [399, headers, []]
      end`,
    ['/site.css?v=0123abcd', 200],
    ['/site.css?v=0123', 200],
  ],
  'cors': [
    ruby`ORIGINS = [%r{\Ahttps://([a-z0-9-]+\.)*example\.com\z}, "http://localhost:3000"]
      lambda do |env|
        origin = env["HTTP_ORIGIN"]
        return [399, {}, []] unless origin
        return [403, {}, ["origin refused"]] unless ORIGINS.any? { |allowed| allowed === origin }
        headers = { "access-control-allow-origin" => origin, "vary" => "origin" }
        return [399, headers, []] unless env["REQUEST_METHOD"] == "OPTIONS"
        asked = env.fetch("HTTP_ACCESS_CONTROL_REQUEST_HEADERS", "").downcase.split(",").map(&:strip)
        [200, headers.merge("access-control-allow-headers" => (asked & %w[authorization content-type]).join(", ")), []]
      end`,
    ['/a.txt', 200, { headers: { origin: 'https://app.example.com' } }],
    ['/a.txt', 403, { headers: { origin: 'https://example.com.test' } }],
    [
      '/a.txt',
      200,
      {
        method: 'OPTIONS',
        headers: { 'origin': 'http://localhost:3000', 'access-control-request-headers': 'X-A, Content-Type' },
      },
    ],
  ],
  'content-policy': [
    ruby`sources = { default_src: [:self], img_src: [:self, "data:"], script_src: [:self, "https://cdn.example.com"] }
      policy = sources.map do |kind, list|
        [kind.to_s.gsub("_", "-"), *list.map { |each| each.is_a?(Symbol) ? "'#{each}'" : each }].join(" ")
      end.join("; ")
      proc { |env| [399, env["PATH_INFO"].end_with?(".html") ? { "content-security-policy" => policy, "x-frame-options" => "DENY" } : {}, []] }`,
    ['/page.html', 200],
    ['/a.txt', 200],
  ],
  'preload': [
    ruby`assets = File.read("$ROOT/page.html").scan(/<(link|script) [^>]*(?:href|src)="([^"]+)"/)
      links = assets.map { |tag, url| "<#{url}>; rel=preload; as=#{tag == "link" ? "style" : "script"}; nopush" }
      proc { |env| [399, { "link" => links.join("\n") }, []] }`,
    ['/page.html', 200],
  ],
  'download': [
    ruby`def unescape(text)
        text.gsub("+", " ").gsub(/%(\h\h)/) { [$1.hex].pack("C") }
      end
      lambda do |env|
        name = env["QUERY_STRING"][/(?:\A|&)as=([^&]*)/, 1]
        return [399, {}, []] if name.nil?
        [399, { "content-disposition" => %Q(attachment; filename="#{File.basename(unescape(name)).gsub(/[^\w. -]/, "_")}") }, []]
      end`,
    ['/a.txt?as=..%2Fmy+%22report%22.txt', 200],
    ['/a.txt', 200],
  ],
  'etag': [
    ruby`body = JSON.generate({ "version" => "1.2.3" })
      etag = '"' + Digest::SHA1.hexdigest(body)[0...8] + '"'
      lambda do |env|
        fresh = env["HTTP_IF_NONE_MATCH"].to_s.split(/\s*,\s*/).any? { |tag| tag == "*" || tag.sub(/\AW\//, "") == etag }
        fresh ? [304, { "etag" => etag }, []] : [200, { "etag" => etag, "content-type" => "application/json" }, [body]]
      end`,
    ['/', 200],
    ['/', 304, { headers: { 'if-none-match': '"x", *' } }],
  ],
  'sunset': [
    ruby`DAYS = %w[Sun Mon Tue Wed Thu Fri Sat]
      MONTHS = %w[Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec]
      proc do |env|
        at = (Time.gm(2030, 2, 27, 8, 5, 9) + env["QUERY_STRING"].to_i * 86400).utc
        date = sprintf("%s, %02d %s %04d %02d:%02d:%02d GMT", DAYS[at.wday], at.day, MONTHS[at.month - 1], at.year, at.hour, at.min, at.sec)
        [399, { "sunset" => date }, []]
      end`,
    ['/a.txt?0', 200],
    ['/a.txt?3', 200],
  ],
  'request-id': [
    ruby`$requests = 0
      proc do |env|
        given = env["HTTP_X_REQUEST_ID"]
        id = given && (8..64).include?(given.length) ? given : "req-" + ($requests += 1).to_s(36).rjust(6, "0")
        [399, { "x-request-id" => id }, []]
      end`,
    ['/a.txt', 200],
    ['/a.txt', 200, { headers: { 'x-request-id': 'abcdefgh' } }],
    ['/a.txt', 200, { headers: { 'x-request-id': 'short' } }],
  ],
  'newer-image': [
    ruby`lambda do |env|
        base = env["PATH_INFO"][/\A(\/\w+)\.png\z/, 1]
        if base && env["HTTP_ACCEPT"].to_s.include?("image/webp") && File.exist?("$ROOT#{base}.webp")
          return [200, { "content-type" => "image/webp", "vary" => "accept" }, [File.open("$ROOT#{base}.webp", "rb") { |file| file.read }]]
        end
        [399, { "vary" => "accept" }, []]
      end`,
    ['/logo.png', 200, { headers: { accept: 'image/webp,*/*' } }],
    ['/logo.png', 200],
  ],
};
