// `acl { ... }`: rules that are tried in order. The first whose condition holds gives the response.
import { respondsTo } from '../kernel/object.js';
import { KERNEL, RObject, newClass } from '../objects/classes.js';
import { ARGUMENT_ERROR, SCRIPT_ERROR, raise } from '../objects/exceptions.js';
import { RHash, frozenString } from '../objects/hash.js';
import { type Arity, type Method, iterator, method, methodsOf } from '../objects/methods.js';
import { PLAIN_CALL, type RProc } from '../objects/proc.js';
import { realClassOf, send, textOf } from '../objects/send.js';
import { RArray, RString, type Value, isTruthy } from '../objects/values.js';
import { type Result, type Steps, Wait, drive } from '../objects/wait.js';
import { servedPath, variableOf } from '../request-facts.js';
import { clientAddress } from './host.js';
import { Htpasswd } from './htpasswd.js';
import { currentJob } from './job.js';
import { responseOf } from './response.js';

const ACL = newClass('H2O::Acl');
/** The `self` of the block of `acl`, and that of a condition. */
export const ACL_RULES = newClass('H2O::Acl::Rules');
export const ACL_REQUEST = newClass('H2O::Acl::Request');

interface Rule {
  condition: RProc | null;
  /** A fixed status, headers and body, or a handler that gives them. */
  answer: Value[] | { handler: Value };
}

class RuleList extends RObject {
  readonly rules: Rule[] = [];
}

class Request extends RObject {
  constructor(readonly env: Value) {
    super();
  }

  read(variable: string): Value {
    const known = this.env instanceof RHash ? this.env.getByText(variable) : undefined;
    return known === undefined ? (send(this.env, '[]', [new RString(variable)]) as Value) : known;
  }

  header(variable: string): Value {
    const value = this.read(variable);
    return isTruthy(value) ? value : new RString('');
  }
}

Request.prototype.rubyClass = ACL_REQUEST;

export const aclTables = [
  methodsOf<Value>(KERNEL, { acl: iterator(0, (_self, _args, block) => defineAcl(block), { isPrivate: true }) }),
  methodsOf<RuleList>(ACL, { call: method(1, (self, [env]) => decide(self.rules, 0, new Request(env))) }),
  methodsOf<RuleList>(ACL_RULES, {
    allow: rule(0, () => responseOf(399).items),
    deny: rule(0, () => responseOf(403, {}, 'Forbidden').items),
    redirect: rule([1, 2], ([location, status = 302]) => {
      const headers = new RHash();
      headers.set(frozenString('location'), location);
      return [status, headers, new RArray([])];
    }),
    respond: rule([1, 3], ([status, headers = new RHash(), body = new RArray([])]) => [status, headers, body]),
    use: rule(1, ([handler]) => {
      if (respondsTo(handler, 'call')) return { handler };
      raise(ARGUMENT_ERROR, `use takes a handler, which responds to call, and not ${realClassOf(handler).name}`);
    }),
  }),
  methodsOf<Request>(ACL_REQUEST, {
    addr: method([0, 1], (_self, [forwarded = true]) => clientAddress(forwarded)),
    path: method(0, () => {
      const { exchange } = currentJob();
      return exchange && new RString(servedPath(exchange));
    }),
    method: method(0, (self) => self.read('REQUEST_METHOD')),
    header: method(1, (self, [name]) => self.header(variableOf(textOf(name)))),
    user_agent: method(0, (self) => self.header('HTTP_USER_AGENT')),
    inspect: method(0, () => new RString('#<acl condition>')),
  }),
];

/** Whether a handler is only access rules and passwords, which never look at the request's body. */
export function ignoresBody(handler: Value): boolean {
  if (!(handler instanceof RuleList)) return handler instanceof Htpasswd;
  return handler.rules.every(({ answer }) => Array.isArray(answer) || ignoresBody(answer.handler));
}

function rule(arity: Arity, answerFor: (args: Value[]) => Rule['answer']): Method<RuleList> {
  return method<RuleList>(arity, (self, args, condition) => {
    self.rules.push({ condition, answer: answerFor(args) });
    return null;
  });
}

function* defineAcl(block: RProc): Steps {
  const job = currentJob();
  if (job.acl !== null) raise(SCRIPT_ERROR, 'acl can be called only once in a handler');
  const list = new RuleList(ACL_RULES);
  yield block.body([list], null, PLAIN_CALL, list);
  list.rubyClass = ACL;
  return (job.acl = list);
}

/** Tries the rules from `start`. It is no generator, since a condition hardly ever waits and this runs very often. */
function decide(rules: Rule[], start: number, request: Request): Result {
  for (let i = start; i < rules.length; i++) {
    const { condition } = rules[i];
    const holds = condition === null || condition.body([], null, PLAIN_CALL, request);
    if (holds === false || holds === null) continue;
    return holds instanceof Wait ? drive(decideAfter(holds, rules, i, request)) : answerWith(rules[i], request);
  }
  return responseOf(399);
}

function* decideAfter(condition: Wait, rules: Rule[], index: number, request: Request): Steps {
  return yield isTruthy(yield condition) ? answerWith(rules[index], request) : decide(rules, index + 1, request);
}

function answerWith({ answer }: Rule, { env }: Request): Result {
  return Array.isArray(answer) ? new RArray(answer.slice()) : send(answer.handler, 'call', [env]);
}
