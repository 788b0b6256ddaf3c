// What people write out of habit from nginx and Caddy, and what it is called here.
import type { Shape } from './shapes.js';

const EQUIVALENTS: Record<string, string[]> = {
  '"file.dir"': ['root', 'alias', 'file_server'],
  '"file.index"': ['index'],
  '"file.try"': ['try_files'],
  '"file.dirlisting"': ['autoindex'],
  '"file.custom-handler" with "fastcgi.connect"': ['fastcgi_pass', 'php_fastcgi'],
  '"setenv"': ['fastcgi_param'],
  '"proxy.reverse.url"': ['proxy_pass', 'grpc_pass', 'reverse_proxy', 'upstream'],
  '"cache"': ['proxy_cache', 'fastcgi_cache'],
  '"cache-store"': ['proxy_cache_path', 'fastcgi_cache_path'],
  '"when"': ['if', 'limit_except'],
  '"proxy.header.set"': ['proxy_set_header', 'header_up', 'request_header'],
  '"proxy.timeout.io"': ['proxy_read_timeout', 'proxy_send_timeout'],
  '"header.add"': ['add_header', 'header'],
  '"header.unset"': ['proxy_hide_header'],
  '"hosts"': ['server'],
  'a key under "hosts", with "aliases" for further names': ['server_name'],
  'a key under "paths"': ['location', 'handle', 'handle_path'],
  '"respond" or "redirect"': ['return'],
  '"redirect"': ['redir'],
  '"error-doc"': ['error_page', 'handle_errors'],
  '"compress"': ['encode'],
  '"file.send-compressed"': ['gzip_static'],
  '"limit-request-body"': ['client_max_body_size', 'request_body'],
  '"rate-limit"': ['limit_req', 'limit_req_zone'],
  '"allow-from"': ['allow'],
  '"deny-from"': ['deny'],
  '"basic-auth"': ['auth_basic', 'auth_basic_user_file'],
  '"forward-auth"': ['auth_request'],
  '"trusted-proxies"': ['set_real_ip_from', 'real_ip_header'],
  '"num-threads"': ['worker_processes'],
  '"max-connections"': ['worker_connections'],
  '"access-log"': ['log', 'log_format'],
  '"ssl" under "listen"': ['ssl_certificate', 'ssl_certificate_key', 'ssl_protocols', 'tls'],
  'the tag !file': ['include', 'import'],
};

const VARIABLE =
  /\$\{?(host|(http|upstream|ssl|cookie|arg)_[a-z]\w*|remote_(addr|port|user)|request_(uri|method|id)|uri|scheme|server_(name|port)|(is_)?args|query_string|proxy_add_x_forwarded_for|document_root|realpath_root|fastcgi_script_name)\b\}?/;

/** Advice for an unknown directive, or '' if it is not one of nginx's or Caddy's that is listed here. */
export function translateDirective(name: string): string {
  const ours = Object.keys(EQUIVALENTS).find((key) => EQUIVALENTS[key].includes(name));
  return ours === undefined ? '' : `here that is ${ours}`;
}

/** Warns of nginx's variables in text that is used as it stands. */
export function literal(shape: Shape<string>): Shape<string> {
  return {
    ...shape,
    read(node, reader): string | undefined {
      const value = shape.read(node, reader);
      const variable = VARIABLE.exec(value ?? '')?.[0];
      if (variable !== undefined)
        reader.warn(
          node.at,
          'nginx-variable',
          `${variable} is a variable in nginx, but here it is sent as it is written; use the tag !format with the ` +
            "access log's specifiers, such as %V for the host and %h for the client",
        );
      return value;
    },
  };
}
