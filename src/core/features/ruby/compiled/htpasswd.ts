// `Htpasswd`: a handler for Basic authentication. The server checks the password, as it does for `basic-auth`.
import { fromOctets, toOctets } from '../../../system/octets.js';
import { resolvePath } from '../../../system/resolve-path.js';
import type { Verdict, authenticator } from '../../auth/authenticator.js';
import type { Operations } from '../host/operations.js';
import { toText } from '../library/convert.js';
import { RObject, newClass } from '../objects/classes.js';
import { RUNTIME_ERROR, raise } from '../objects/exceptions.js';
import { method, methodsOf } from '../objects/methods.js';
import { send, textOf } from '../objects/send.js';
import { RString, type Value, isTruthy } from '../objects/values.js';
import { type Result, type Steps, drive } from '../objects/wait.js';
import { currentJob } from './job.js';
import { responseOf } from './response.js';

export const HTPASSWD = newClass('Htpasswd');
HTPASSWD.allocate = (rubyClass) => new Htpasswd(rubyClass);

export class Htpasswd extends RObject {
  path = new RString('');
  realm = new RString('');
  /** The path as Node takes it, and the value of WWW-Authenticate. */
  file = '';
  challenge = '';

  setPath(path: Value): Value {
    this.file = resolvePath(fromOctets(toText(path)).replace(/^~(?=\/|$)/, () => process.env.HOME ?? '~'));
    this.path = new RString(toOctets(this.file));
    return path;
  }

  setRealm(realm: Value): Value {
    this.realm = new RString(textOf(realm));
    this.challenge = `Basic realm="${this.realm.text.replace(/["\\]/g, '\\$&')}"`;
    return realm;
  }
}

export const htpasswdTables = [
  methodsOf<Htpasswd>(HTPASSWD, {
    'initialize': method(
      2,
      (self, [path, realm]) => {
        self.setPath(path);
        self.setRealm(realm);
        return null;
      },
      { isPrivate: true },
    ),
    'path': method(0, (self) => self.path),
    'realm': method(0, (self) => self.realm),
    'path=': method(1, (self, [path]) => self.setPath(path)),
    'realm=': method(1, (self, [realm]) => self.setRealm(realm)),
    'call': method(1, call, { waits: true }),
    'lookup': method(2, (self, [user, password]) => drive(lookup(self, textOf(user), textOf(password))), {
      waits: true,
    }),
  }),
  methodsOf<Value>(HTPASSWD.rubyClass, {
    validate: method(2, (_self, words) => drive(validate(words.map(textOf))), { waits: true }),
  }),
];

function call(self: Htpasswd, [env]: Value[]): Result {
  if (currentJob().exchange?.request.path.includes('/.ht')) return plain(404, 'not found');
  const authorization = send(env, '[]', [new RString('HTTP_AUTHORIZATION')]) as Value;
  return check(self.file, isTruthy(authorization) ? textOf(authorization) : undefined, (verdict) => {
    if (verdict === 'denied')
      return responseOf(
        401,
        { 'content-type': 'text/plain', 'www-authenticate': self.challenge },
        'Authorization Required',
      );
    if (verdict === 'busy')
      return responseOf(503, { 'retry-after': '1', 'content-type': 'text/plain' }, 'service unavailable');
    if (verdict === 'unreadable') return plain(500, 'internal server error');
    return responseOf(399, { 'x-fallthru-set-remote-user': verdict.user });
  });
}

function* lookup(self: Htpasswd, user: string, password: string): Steps {
  if (user.includes(':')) return false;
  const authorization = `Basic ${Buffer.from(`${user}:${password}`, 'latin1').toString('base64')}`;
  const verdict = yield check(self.file, authorization, (given) => (typeof given === 'string' ? given : 'allowed'));
  if (verdict === 'unreadable' || verdict === 'busy')
    raise(RUNTIME_ERROR, `the password cannot be checked, since the file is ${verdict}`);
  return verdict === 'allowed';
}

function* validate(words: string[]): Steps {
  const job = currentJob();
  const operations = job.engine.operations as Operations;
  const verdict = yield job.wait((resume) =>
    job.postpone(
      () => void operations.run('verify-password', words).then((plain) => resume(plain as boolean | string)),
    ),
  );
  return typeof verdict === 'string' ? raise(RUNTIME_ERROR, verdict) : verdict;
}

/** Credentials that were right a moment ago are known at once, and then nothing waits. */
function check(file: string, authorization: string | undefined, answer: (verdict: Verdict) => Value): Result {
  const job = currentJob();
  const { engine } = job;
  let known: Value | undefined;
  let deliver = (value: Value): void => void (known = value);
  (engine.authenticator as typeof authenticator)(engine.runtime, file).check(authorization, (verdict) =>
    deliver(answer(verdict)),
  );
  return known === undefined ? job.wait((resume) => (deliver = resume)) : known;
}

function plain(status: number, text: string): Value {
  return responseOf(status, { 'content-type': 'text/plain' }, text);
}
