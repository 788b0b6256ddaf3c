// Handlers that redirect, rewrite and split traffic. Each entry is the code, and then requests under its mount with the
// status that each must get. The code keeps to what mruby 1.3 has too.
const ruby = String.raw;

export const routing = {
  'redirect-map': [
    ruby`MOVED = { "/old" => "/new", "/team" => "https://example.com/about" }.freeze
      lambda do |env|
        target = MOVED[env["PATH_INFO"].chomp("/")]
        target ? [301, { "location" => target }, []] : [399, {}, []]
      end`,
    ['/old', 301],
    ['/team/', 301],
    ['/a.txt', 200],
  ],
  'redirect-patterns': [
    ruby`rules = [[%r{\A/blog/(\d{4})/(\d\d)/([\w-]+)\.html\z}, '/posts/\1-\2/\3'], [%r{\A/tag/(.+)}, '/search?tag=\1']]
      Proc.new do |env|
        path = env["PATH_INFO"]
        pattern, replacement = rules.find { |each, _| each =~ path }
        next [399, {}, []] unless pattern
        [308, { "location" => path.sub(pattern, replacement) }, []]
      end`,
    ['/blog/2020/07/hello-world.html', 308],
    ['/tag/a/b', 308],
    ['/blog/20/07/x.html', 404],
  ],
  'redirect-file': [
    ruby`map = {}
      File.read("$ROOT/redirects.txt").each_line do |line|
        line = line.sub(/#.*/, "").strip
        next if line.empty?
        from, to, status = line.split(" ")
        map[from] = [(status || 302).to_i, { "location" => to }, []]
      end
      proc { |env| map.fetch(env["PATH_INFO"]) { [399, {}, []] } }`,
    ['/one', 302],
    ['/two', 301],
    ['/three', 404],
  ],
  'force-https': [
    ruby`lambda do |env|
        return [399, {}, []] if (env["HTTP_X_FORWARDED_PROTO"] || env["rack.url_scheme"]) == "https"
        query = env["QUERY_STRING"].empty? ? "" : "?#{env["QUERY_STRING"]}"
        [301, { "location" => "https://#{env["HTTP_HOST"].sub(/:\d+\z/, "")}#{env["SCRIPT_NAME"]}#{env["PATH_INFO"]}#{query}" }, []]
      end`,
    ['/a.txt?x=1', 301],
    ['/a.txt', 200, { headers: { 'x-forwarded-proto': 'https' } }],
  ],
  'drop-www': [
    ruby`proc do |env|
        if env["HTTP_HOST"].downcase =~ /\Awww\.([a-z0-9.-]+)/
          [301, { "location" => "//#{$1}#{env["PATH_INFO"]}" }, []]
        else
          [399, {}, []]
        end
      end`,
    ['/a.txt', 301, { headers: { host: 'WWW.Example.com:8080' } }],
    ['/a.txt', 200],
  ],
  'tidy-path': [
    ruby`lambda do |env|
        path = env["PATH_INFO"]
        tidy = "/" + path.downcase.split("/").reject(&:empty?).join("/")
        tidy == path ? [399, {}, []] : [301, { "location" => env["SCRIPT_NAME"] + tidy }, []]
      end`,
    ['/Docs//Intro/', 301],
    ['/a.txt', 200],
  ],
  'drop-tracking': [
    ruby`lambda do |env|
        tracking, kept = env["QUERY_STRING"].split("&").partition { |pair| pair.start_with?("utm_", "fbclid=") }
        return [399, {}, []] if tracking.empty?
        [302, { "location" => [env["PATH_INFO"], kept.sort.join("&")].reject { |part| part == "" }.join("?") }, []]
      end`,
    ['/a.txt?z=1&utm_source=x&a=2', 302],
    ['/a.txt?fbclid=1', 302],
    ['/a.txt?a=1', 200],
  ],
  'language': [
    ruby`class LanguagePicker
        def initialize(*offered)
          @offered = offered
        end

        def call(env)
          [302, { "location" => "/#{pick(env["HTTP_ACCEPT_LANGUAGE"].to_s)}/", "vary" => "accept-language" }, []]
        end

        private

        def pick(header)
          wishes = header.split(",").map do |wish|
            tag, weight = wish.strip.split(";q=")
            [tag[0, 2].downcase, weight ? weight.to_f : 1.0]
          end
          best = wishes.select { |tag, weight| weight > 0 && @offered.include?(tag) }.max_by { |wish| wish[1] }
          best ? best.first : @offered.first
        end
      end
      LanguagePicker.new("en", "ja", "de")`,
    ['/', 302, { headers: { 'accept-language': 'fr, de;q=0.5, ja-JP;q=0.8' } }],
    ['/', 302, { headers: { 'accept-language': 'de;q=0' } }],
    ['/', 302],
  ],
  'mobile': [
    ruby`proc do |env|
        case env["HTTP_USER_AGENT"]
        when nil, /bot|spider/i then [399, {}, []]
        when /iPhone|Android.+Mobile/ then [302, { "location" => "/m#{env["PATH_INFO"]}" }, []]
        else [399, { "vary" => "user-agent" }, []]
        end
      end`,
    ['/a.txt', 302, { headers: { 'user-agent': 'Mozilla/5.0 (Android 14; Mobile)' } }],
    ['/a.txt', 200, { headers: { 'user-agent': 'iPhone Bot' } }],
    ['/a.txt', 200, { headers: { 'user-agent': 'curl' } }],
  ],
  'split-by-cookie': [
    ruby`def cookies_of(env)
        (env["HTTP_COOKIE"] || "").split(/;\s*/).each_with_object({}) do |pair, all|
          name, value = pair.split("=", 2)
          all[name] ||= value
        end
      end
      lambda do |env|
        chosen = cookies_of(env)["variant"]
        return [200, {}, ["variant #{chosen}"]] if %w[a b].include?(chosen)
        chosen = Digest::SHA1.hexdigest(env["HTTP_X_VISITOR"].to_s)[0, 4].to_i(16) % 100 < 30 ? "b" : "a"
        [200, { "set-cookie" => "variant=#{chosen}; Path=/; Max-Age=#{30 * 86400}" }, ["variant #{chosen}"]]
      end`,
    ['/', 200, { headers: { cookie: 'x=1=2; variant=b; variant=a' } }],
    ...['ann', 'bob', 'cy', 'dee'].map((name) => ['/', 200, { headers: { 'x-visitor': name } }]),
  ],
  'weighted-turns': [
    ruby`turns = { "blue" => 2, "green" => 1 }.flat_map { |name, weight| [name] * weight }
      served = 0
      lambda do |_env|
        served += 1
        [200, {}, [turns[served % turns.size], " ", served.to_s]]
      end`,
    ['/', 200],
    ['/', 200],
    ['/', 200],
  ],
  'single-page': [
    ruby`lambda do |env|
        path = env["PATH_INFO"]
        return [399, {}, []] if !path.include?("..") && File.file?(File.join("$ROOT", path))
        File.extname(path).empty? ? [307, { "x-reproxy-url" => "#{env["SCRIPT_NAME"]}/page.html" }, []] : [404, {}, ["no such asset"]]
      end`,
    ['/a.txt', 200],
    ['/users/7', 200],
    ['/gone.js', 404],
  ],
  'small-router': [
    ruby`module Api
        class Router
          def initialize
            @routes = []
          end

          def on(verb, pattern, &action)
            @routes << [verb, Regexp.new("\\A" + pattern.gsub(/:\w+/, "([^/]+)") + "\\z"), action]
            self
          end

          def call(env)
            found = @routes.select { |_, pattern, _action| pattern =~ env["PATH_INFO"] }
            return [404, {}, ["no route"]] if found.empty?
            _, pattern, action = found.find { |route| route[0] == env["REQUEST_METHOD"] }
            return [405, { "allow" => found.map { |route| route[0] }.join(", ") }, []] unless action
            [200, {}, [action.call(*pattern.match(env["PATH_INFO"]).captures)]]
          end
        end
      end
      Api::Router.new.on("GET", "/users/:id/posts/:post") { |id, post| "#{post} by #{id}" }.on("DELETE", "/users/:id") { |id| "bye #{id}" }`,
    ['/users/7/posts/x', 200],
    ['/users/7', 200, { method: 'DELETE' }],
    ['/users/7', 405],
    ['/other', 404],
  ],
};
