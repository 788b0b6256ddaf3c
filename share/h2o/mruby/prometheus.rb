module H2O
  # Serves the numbers of a status handler in Prometheus's text format. `app` leads to that handler, as H2O.next does.
  class Prometheus
    COUNTERS = /\A(num-sessions|bytes-sent|max-connections-reached|soft-limit-closes)\z|\A[\w-]+-errors\.|\Ahttp2\./

    def initialize(app)
      @app = app
    end

    def call(env)
      method = env["REQUEST_METHOD"] == "HEAD" ? "GET" : env["REQUEST_METHOD"]
      # The list of requests in flight holds no metric, and is costly to gather.
      question = { "REQUEST_METHOD" => method, "PATH_INFO" => "/json", "QUERY_STRING" => "show=main,events,durations,traffic" }
      status, headers, body = @app.call(env.merge(question))
      return [status, headers, body] unless status == 200
      text = ""
      body.each { |chunk| text += chunk }
      [200, { "content-type" => "text/plain; version=0.0.4", "cache-control" => "no-store" }, [render(JSON.parse(text))]]
    end

    private

    def render(figures)
      label = "{version=#{figures["server-version"].to_s.to_json}}"
      figures.select { |_, value| value.is_a?(Numeric) }.map do |key, value|
        name = "h2o_#{key.gsub(/\W/, "_")}"
        "# HELP #{name} #{key}\n# TYPE #{name} #{COUNTERS.match?(key) ? "counter" : "gauge"}\n#{name}#{label} #{value}\n"
      end.join
    end
  end
end
