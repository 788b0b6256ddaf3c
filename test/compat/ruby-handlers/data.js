// Handlers that read, filter and make bodies. routing.js says how an entry is written.
const ruby = String.raw;
const post = (body) => ({ method: 'POST', body });

export const data = {
  'hide-fields': [
    ruby`def scrub(value)
        case value
        when Hash then value.reject { |key, _| key =~ /password|token/ }.map { |key, item| [key, scrub(item)] }.to_h
        when Array then value.map { |item| scrub(item) }
        else value
        end
      end
      lambda do |_env|
        status, _, body = http_request("$BACKEND/users").join
        [status, { "content-type" => "application/json" }, [JSON.generate(scrub(JSON.parse(body.join)))]]
      end`,
    ['/', 200],
  ],
  'query-list': [
    ruby`lambda do |env|
        users = JSON.parse(http_request("$BACKEND/users").join[2].join)
        limit = [[env["QUERY_STRING"].to_i, 1].max, 10].min
        oldest = users.sort_by { |user| -user["age"] }.first(limit).map { |user| user.values_at("name", "age") }
        teams = users.group_by { |user| user["team"] }.map { |team, members| "#{team}:#{members.length}" }
        [200, {}, [{ "oldest" => oldest, "teams" => teams.sort }.to_json]]
      end`,
    ['/?2', 200],
    ['/?x', 200],
  ],
  'check-json': [
    ruby`SHAPE = { "name" => ->(v) { v.is_a?(String) }, "age" => ->(v) { v.is_a?(Integer) }, "tags" => ->(v) { v.is_a?(Array) } }
      lambda do |env|
        given = JSON.parse(env["rack.input"].read)
        wrong = SHAPE.keys.reject { |key| SHAPE[key].call(given[key]) } + (given.keys - SHAPE.keys)
        wrong.empty? ? [201, {}, [given["tags"].uniq.compact.join("+")]] : [422, {}, [JSON.generate({ "wrong" => wrong })]]
      end`,
    ['/', 201, post('{"name":"ann","age":3,"tags":["a",null,"a","b"]}')],
    ['/', 422, post('{"name":1,"age":3,"admin":true}')],
  ],
  'form-to-json': [
    ruby`lambda do |env|
        fields = Hash.new { |hash, name| hash[name] = [] }
        env["rack.input"].read.split("&").each do |pair|
          name, value = pair.split("=", 2).map { |part| part.gsub("+", " ").gsub(/%\h\h/) { |code| code[1, 2].to_i(16).chr } }
          fields[name] << value
        end
        status, _, body = http_request("$BACKEND/echo", method: "POST", body: JSON.generate(fields)).join
        [status, {}, [body.join]]
      end`,
    ['/', 200, post('a=1&b=x+%22y%22&a=2&c')],
  ],
  'gather': [
    ruby`lambda do |_env|
        pending = %w[echo session users].map { |name| [name, http_request("$BACKEND/#{name}")] }
        lines = pending.map { |name, request| "#{name.ljust(8, ".")}#{request.join[0]}\n" }
        [lines.all? { |line| line.end_with?("200\n") } ? 200 : 503, {}, lines]
      end`,
    ['/', 503],
  ],
  'fail-over': [
    ruby`lambda do |_env|
        left = %w[users session]
        tries = 0
        begin
          tries += 1
          status, _, body = http_request("$BACKEND/#{left.pop}").join
          raise "refused" unless status == 200
          [200, { "x-tries" => tries.to_s }, [body.join]]
        rescue RuntimeError
          retry unless left.empty?
          [502, {}, []]
        end
      end`,
    ['/', 200],
  ],
  'template': [
    ruby`ESCAPES = { "&" => "&amp;", "<" => "&lt;", ">" => "&gt;", '"' => "&quot;" }
      lambda do |env|
        values = { "agent" => env["HTTP_USER_AGENT"], "method" => env["REQUEST_METHOD"] }
        page = "<p>{{method}} by {{agent}}{{other}}</p>".gsub(/\{\{(\w+)\}\}/) { values[$1].to_s.gsub(/[&<>"]/) { |mark| ESCAPES[mark] } }
        [200, { "content-type" => "text/html" }, [page]]
      end`,
    ['/', 200, { headers: { 'user-agent': '<b>"A&B"</b>' } }],
  ],
  'echo-headers': [
    ruby`proc do |env|
        names = env.keys.grep(/\AHTTP_X_/).sort
        [200, {}, names.map { |key| "#{key[5..-1].split("_").map(&:capitalize).join("-")}: #{env[key]}\n" }]
      end`,
    ['/', 200, { headers: { 'x-b-two': '2', 'x-a': '1' } }],
  ],
  'sum-lines': [
    ruby`lambda do |env|
        count, total = 0, 0.0
        while line = env["rack.input"].gets
          next if line.start_with?("#")
          count += 1
          total += line.chomp.split(",").last.to_f
        end
        [200, {}, [format("%d rows, mean %.2f", count, count.zero? ? 0 : total / count)]]
      end`,
    ['/', 200, post('# name,price\na,1.5\nb,2\nc,4.25')],
  ],
  'stream-rows': [
    ruby`class Rows
        def initialize(count)
          @count = count
        end

        def each
          1.upto(@count) { |n| yield "#{n},#{n * n},#{n % 2 == 0}\n" }
        end
      end
      proc { |env| [200, { "content-type" => "text/csv" }, Rows.new(env["QUERY_STRING"].to_i)] }`,
    ['/?4', 200],
  ],
};
