// Compiles `begin`, `rescue`, `ensure` and `retry`. A timeout is no Ruby exception, so it passes all of them by.
import * as ruby from '@ruby/prism/src/nodes.js';
import { compileList } from './literals.js';
import { type Output, type Rule, rule } from './output.js';
import { referenceTo } from './variables.js';

type Clause = Pick<ruby.RescueNode, 'exceptions' | 'reference'> & { statements: ruby.Node | null };

export const rescueRules: Rule[] = [
  rule(ruby.BeginNode, (node, out) => {
    const clauses: Clause[] = [];
    for (let clause = node.rescueClause; clause !== null; clause = clause.subsequent) clauses.push(clause);
    const compile = (): string =>
      clauses.length === 0 ? out.value(node.statements) : compileRescue(node.statements, clauses, node.elseClause, out);
    return node.ensureClause === null ? compile() : compileEnsure(compile, node.ensureClause, out);
  }),
  rule(ruby.RescueModifierNode, ({ expression, rescueExpression: statements }, out) =>
    compileRescue(expression, [{ exceptions: [], reference: null, statements }], null, out),
  ),
  rule(ruby.RetryNode, (node, out) => {
    out.write(`continue ${out.context.rescue?.retry ?? out.refuse(node, 'this `retry` is not compiled')};`);
    return 'null';
  }),
];

function compileRescue(body: ruby.Node | null, clauses: Clause[], otherwise: ruby.Node | null, out: Output): string {
  const result = out.variable();
  const [label, error, raisedAt] = [out.name('l'), out.name('e'), out.name('t')];
  out.block(`${label}:for(;;)`, () => {
    out.write('R.charge(1);');
    out.block('try', () => out.write(`${result}=${out.value(body)};`));
    out.block('catch(x)', () => {
      out.write(
        `const ${error}=R.asRubyError(x),${raisedAt}=at;if(!(${error} instanceof R.RException))throw ${error};`,
      );
      for (const { exceptions, reference, statements } of clauses) {
        const classes = exceptions.length === 0 ? '[R.STANDARD_ERROR]' : compileList(exceptions, out);
        out.block(`if(R.isRescuedBy(${error},${classes}))`, () => {
          out.write(`R.unwind(${error},K[${raisedAt}]).isTraced=true;`);
          if (reference !== null) referenceTo(reference, out).write(error);
          const value = out.within({ rescue: { error, retry: label } }, () => out.value(statements));
          out.write(`${result}=${value};break ${label};`);
        });
      }
      out.write(`at=${raisedAt};throw ${error};`);
    });
    if (otherwise !== null) out.write(`${result}=${out.value(otherwise)};`);
    out.write('break;');
  });
  return result;
}

function compileEnsure(compileBody: () => string, clause: ruby.EnsureNode, out: Output): string {
  const result = out.variable();
  const isTimedOut = out.variable('false');
  out.block('try', () => out.write(`${result}=${compileBody()};`));
  out.write(`catch(x){${isTimedOut}=x instanceof R.TimedOut;throw x}`);
  out.block('finally', () =>
    out.block(`if(!${isTimedOut})`, () => {
      const raisedAt = out.hold('at');
      // `$!` here is whatever is passing through, which only the VM keeps track of.
      out.within({ rescue: null }, () => out.value(clause.statements));
      out.write(`at=${raisedAt};`);
    }),
  );
  return result;
}
