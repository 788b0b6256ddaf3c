import { TAG } from '../documents.js';
import { ABSENT } from '../judge.js';
import { pushes, raw } from '../probes.js';
import { GATEWAY_INTERFACE, HEAD_LENGTH } from '../rows.js';

const kept = (ours) => ({
  row: 'The headers of a 399 stay',
  ours: { 'x-a': 'ruby', 'cache-control': /^public/, ...ours },
});
/** After an internal redirect H2O names the configured host, so these requests name it too. */
const NAMED = { host: 'default' };

export default ['compiled', 'Ruby VM'].map((engine) => ({
  title: `Ruby, ${engine}`,
  ruby: engine,
  config: String.raw`
proxy.ssl.cafile: $SECURE_CA
hosts:
  default:
    paths:
      /: {file.dir: $ROOT}
      /file: {mruby.handler-file: $ROOT/handler.rb}
      /filtered:
        mruby.handler: 'lambda { |env| [200, {"content-type" => "text/plain", "x-a" => "1", "x-traffic" => "1000000"}, ["x" * 500]] }'
        header.append: "X-A: 2"
        expires: 1 minute
        compress: ON
        throttle-response: ON
      /status:
        mruby.handler: 'lambda { |env| [env["QUERY_STRING"].to_i, {"x-a" => "1"}, env["QUERY_STRING"] == "404" ? ["gone"] : []] }'
        error-doc: {status: 404, url: /404.html}
      /own-headers:
        mruby.handler: 'lambda { |env| [200, {"server" => "ruby", "connection" => "close", "set-cookie" => "a=1\nb=2"}, ["ok"]] }'
      /pass-file: {mruby.handler: &pass 'lambda { |env| [399, {"x-a" => "ruby", "cache-control" => "public"}, []] }', file.dir: $ROOT, expires: 1 minute}
      /pass-app: {mruby.handler: *pass, proxy.reverse.url: "http://$BACKEND/", reproxy: ON}
      /pass-script: {mruby.handler: *pass, fastcgi.connect: $FASTCGI}
      /pass-redirect: {mruby.handler: *pass, redirect: /new/}
      /pass-inside: {mruby.handler: *pass, redirect: {url: /, status: 307, internal: YES}}
      /pass-error: {mruby.handler: *pass, file.dir: $ROOT, error-doc: {status: 404, url: /404.html}}
      /pass-twice: {mruby.handler: *pass, mruby.handler: *pass, mruby.handler-file: $ROOT/handler.rb}
      /after-files: {file.dir: $ROOT, mruby.handler-file: $ROOT/handler.rb}
      /read-then-app:
        mruby.handler: 'lambda { |env| env["rack.input"].read; env["HTTP_X_A"] = "changed"; env["PATH_INFO"] = "/changed"; [399, {}, []] }'
        proxy.reverse.url: http://$BACKEND/
      /set-variable:
        mruby.handler: 'lambda { |env| [399, {"x-fallthru-set-REMOTE_USER" => "ann", "x-fallthru-set-a-b" => "c"}, []] }'
        fastcgi.connect: $FASTCGI
      /set-variable-and-answer:
        mruby.handler: 'lambda { |env| [200, {"x-fallthru-set-A" => "1"}, ["ok"]] }'
        access-log: {path: $DIR/log, format: "%{A}e"}
      /delegate:
        mruby.handler: 'lambda { |env| [307, {"x-reproxy-url" => env["QUERY_STRING"], "x-a" => "1"}, []] }'
        reproxy: ON
      /preload:
        mruby.handler: 'lambda { |env| [399, {"link" => "</style.css>; rel=preload\n</app.js>; rel=preload"}, []] }'
        file.dir: $ROOT
      /to-env: {redirect: {url: "/env/new?from=", status: 302, internal: YES}, setenv: {FIRST: "1"}}
      /env-error: {file.dir: $ROOT, error-doc: {status: 404, url: "/env/doc?q"}}
      /env:
        mruby.handler: |
          names = %w[REQUEST_METHOD SCRIPT_NAME PATH_INFO QUERY_STRING SERVER_NAME SERVER_ADDR SERVER_PROTOCOL HTTP_HOST CONTENT_LENGTH
                     CONTENT_TYPE HTTP_CONTENT_TYPE HTTP_COOKIE HTTP_X_A HTTP_TRANSFER_ENCODING REMOTE_ADDR FIRST rack.url_scheme]
          lambda { |env| [200, {}, [names.map { |name| "#{name}=#{env[name].inspect}" }.join(" ")]] }
      /input:
        mruby.handler: |
          lambda do |env|
            input = env["rack.input"]
            parts = [input.gets, input.read(2), input.read, input.read(1)]
            input.rewind
            input.each { |line| parts << line }
            [200, {}, [parts.inspect]]
          end
      /input-end:
        mruby.handler: 'lambda { |env| env["rack.input"].read; [200, {}, [env["rack.input"].read.inspect]] }'
      /fetch:
        mruby.handler: 'lambda { |env| http_request(env["QUERY_STRING"]).join }'
      /fetch-with:
        mruby.handler: |
          lambda do |env|
            headers = {"x-a" => "1\n2", "cookie" => "a=1", "content-type" => "a/b"}
            status, fields, body = http_request("http://$BACKEND/a?b", method: env["REQUEST_METHOD"], headers: headers, body: env["rack.input"]).join
            [200, {}, [[status, fields.to_a.sort, body.join].inspect]]
          end
      /password:
        mruby.handler: &password |
          require "htpasswd.rb"
          Htpasswd.new("$ROOT/users", "the realm")
        file.dir: $ROOT
        header.add: "X-A: 1"
      /password-app: {mruby.handler: *password, proxy.reverse.url: "http://$BACKEND/", error-doc: {status: 401, url: /50x.html}}
      /password-script: {mruby.handler: *password, fastcgi.connect: $FASTCGI}
      /to-password: {redirect: {url: /password/, status: 307, internal: YES}}
      /rules:
        mruby.handler: |
          acl {
            allow { addr == "127.0.0.1" && header("x-a") == "in" }
            respond(404) { path.end_with?(".css") }
            redirect("https://example.test/") { path.start_with?("/old") }
            deny { method != "GET" }
          }
        file.dir: $ROOT
        error-doc: {status: 404, url: /404.html}
        header.add: "X-B: 1"
`,
  cases: [
    ['a handler in a file', 'GET /file/x', { gives: { body: 'from a file at /x' } }],
    ['HEAD', 'HEAD /file/x', { gives: { body: '' }, differs: HEAD_LENGTH }],
    [
      'through every filter',
      'GET /filtered',
      {
        headers: { 'accept-encoding': 'gzip' },
        gives: { 'x-a': '1, 2', 'content-encoding': 'gzip', 'x-traffic': ABSENT },
      },
    ],
    ['a 204', 'GET /status?204', { status: 204 }],
    ['a 304', 'GET /status?304', { status: 304 }],
    ['an error with a document', 'GET /status?404', { status: 404, gives: { body: '<p>lost' } }],
    ['399 with no handler after it', 'GET /status?399', { status: 404, gives: { body: '<p>lost' } }],
    ['Server, Connection and two cookies', 'GET /own-headers', { gives: { 'set-cookie': 'a=1\nb=2' } }],
    ['399, then a file', 'GET /pass-file/a.txt', { gives: { 'x-a': 'ruby', 'cache-control': 'public, max-age=60' } }],
    ['399, then a 304', 'GET /pass-file/a.txt', { headers: { 'if-none-match': TAG }, status: 304 }],
    ['399, then a 405', 'POST /pass-file/a.txt', { body: 'x', status: 405 }],
    ['399, then a 416', 'GET /pass-file/a.txt', { headers: { range: 'bytes=99-' }, status: 416 }],
    ['399, then a 404', 'GET /pass-file/missing', { status: 404 }],
    ["399, then a directory's redirect", 'GET /pass-file/sub', { status: 301, differs: kept() }],
    ['399, then a backend', 'POST /pass-app/', { body: 'sent', gives: { 'backend.body': 'sent' }, differs: kept() }],
    ['399, then a delegation', 'GET /pass-app/', { answer: { headers: { 'X-Reproxy-URL': '/a.txt' } } }],
    ['399, then a script', 'POST /pass-script/', { body: 'sent', differs: GATEWAY_INTERFACE }],
    ['399, then a redirect', 'GET /pass-redirect/x', { status: 302, differs: kept() }],
    ['399, then an internal redirect', 'GET /pass-inside/a.txt', { differs: kept() }],
    ['399, then an error document', 'GET /pass-error/missing', { status: 404 }],
    ['399 twice, then a handler', 'GET /pass-twice/x'],
    ['after files', 'GET /after-files/missing', { gives: { body: 'from a file at /missing' } }],
    [
      'a body that was read still reaches the backend',
      'POST /read-then-app/x',
      { body: 'sent', headers: { 'x-a': '1' }, gives: { 'backend.body': 'sent' } },
    ],
    [
      'variables for a script',
      'GET /set-variable',
      { gives: { 'backend.REMOTE_USER': 'ann' }, differs: GATEWAY_INTERFACE },
    ],
    ['variables for the log', 'GET /set-variable-and-answer', { log: 'log', gives: { log: '1' } }],
    ['a delegation to a file', 'GET /delegate?/a.txt', { gives: { body: 'abcdefghij' } }],
    [
      'a delegation to a server, with the body',
      'POST /delegate?http://$BACKEND/b',
      { body: 'sent', gives: { 'backend.body': 'sent' } },
    ],
    ['a delegation to a handler', 'PUT /delegate?/env/x', { headers: NAMED, body: 'sent' }],
    [
      'links ahead of a file',
      pushes('/preload/a.txt'),
      { gives: { pushed: '/app.js 200 let a;, /style.css 200 p {}' } },
    ],
    ['env', 'GET /env/a%2Fb?c', { headers: { 'host': 'Shop.Test:81', 'cookie': ['a=1', 'b=2'], 'x-a': ['1', '2'] } }],
    ['env for an upload with no length', 'POST /env', { chunks: ['ab', 'c'], headers: { 'content-type': 'a/b' } }],
    ['env for HTTP/1.0', raw('GET /env HTTP/1.0\r\n\r\n'), { gives: { status: 200 } }],
    ['env after an internal redirect', 'POST /to-env/x?y', { headers: NAMED, body: 'sent' }],
    ['env of an error document', 'GET /env-error/missing?old', { headers: NAMED, status: 404 }],
    ['rack.input', 'POST /input', { body: 'one\ntwo\nthree' }],
    [
      'rack.input at its end',
      'POST /input-end',
      { body: 'x', differs: { row: '`rack.input.read` with no length', ours: { body: '""' } } },
    ],
    [
      'http_request',
      'GET /fetch?http://$BACKEND/a',
      { answer: { status: 201, headers: { 'Set-Cookie': ['a=1', 'b=2'], 'Server': 'theirs' } }, status: 201 },
    ],
    [
      'http_request follows no redirect',
      'GET /fetch?http://$BACKEND/a',
      { answer: { status: 302, headers: { Location: '/b' } }, status: 302 },
    ],
    [
      'http_request over TLS, with the global authority',
      'GET /fetch?https://$SECURE/a',
      { gives: { backend: 'SECURE GET /a' } },
    ],
    ['http_request with no path', 'GET /fetch?http://$BACKEND'],
    [
      'http_request with headers and a body',
      'PUT /fetch-with',
      { body: 'sent', answer: { headers: { 'X-B': ['1', '2'] } } },
    ],
    [
      'http_request of a chunked answer',
      'GET /fetch-with',
      {
        answer: { chunked: true },
        differs: {
          row: 'The headers from `http_request` leave out',
          ours: { body: '[200, [], "from the backend"]' },
        },
      },
    ],
    ['http_request with HEAD', 'HEAD /fetch-with'],
    ['no password', 'GET /password/a.txt', { status: 401, gives: { 'www-authenticate': 'Basic realm="the realm"' } }],
    ['a wrong password', 'GET /password/a.txt', { auth: 'ann:wrong', status: 401 }],
    ['an unknown user', 'GET /password/a.txt', { auth: 'bob:secret', status: 401 }],
    ['another scheme', 'GET /password/a.txt', { headers: { authorization: 'Bearer x' }, status: 401 }],
    [
      'the scheme in small letters',
      'GET /password/a.txt',
      { headers: { authorization: `basic ${btoa('ann:secret')}` } },
    ],
    ['the right password', 'GET /password/a.txt', { auth: 'ann:secret' }],
    ['a file named .htpasswd', 'GET /password/.htpasswd', { auth: 'ann:secret', status: 404 }],
    [
      'a password and a backend',
      'POST /password-app/',
      { auth: 'ann:secret', body: 'sent', gives: { 'backend.body': 'sent' } },
    ],
    [
      'a password and an error document',
      'GET /password-app/',
      { status: 401, gives: { body: '<p>broken', backend: '' } },
    ],
    [
      'a password and a script',
      'GET /password-script/',
      {
        auth: 'ann:secret',
        gives: { 'backend.REMOTE_USER': 'ann' },
        differs: { ...GATEWAY_INTERFACE, ours: { ...GATEWAY_INTERFACE.ours, 'backend.AUTH_TYPE': 'Basic' } },
      },
    ],
    ['a password after an internal redirect', 'GET /to-password/a.txt', { status: 401 }],
    ['acl: no rule matches', 'GET /rules/a.txt'],
    ['acl: allow ends the rules', 'GET /rules/style.css', { headers: { 'x-a': 'in' } }],
    ['acl: respond, with an error document', 'GET /rules/style.css', { status: 404, gives: { body: '<p>lost' } }],
    ['acl: redirect', 'GET /rules/old', { status: 302 }],
    ['acl: deny', 'POST /rules/a.txt', { body: 'x', status: 403 }],
  ],
}));
