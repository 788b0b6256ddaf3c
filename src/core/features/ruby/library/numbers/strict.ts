// What `Integer()` and `Float()` do. `sprintf` converts its arguments in the same way.
import { ARGUMENT_ERROR, TYPE_ERROR, raise } from '../../objects/exceptions.js';
import { send } from '../../objects/send.js';
import { type RFloat, RString, type Value, classOf, isInteger } from '../../objects/values.js';
import { kindOf, wrongResult } from '../convert.js';
import { quoted } from '../strings/octets.js';
import type { Integer } from './exact.js';
import { parseDouble, parseInteger } from './parse.js';

/** Calls `to_i` or `to_f`, which nil may not use here. */
function converted(value: Value, name: string, target: string): Value {
  if (value === null || classOf(value).find(name) === undefined)
    raise(TYPE_ERROR, `can't convert ${kindOf(value)} into ${target}`);
  const result = send(value, name, []) as Value;
  return classOf(result).name === target ? result : wrongResult(value, name, target, result);
}

/** A `base` of zero lets the text choose it. */
export function strictInteger(value: Value, base: number): Integer {
  if (!(value instanceof RString)) {
    if (base !== 0) raise(ARGUMENT_ERROR, 'base specified for non string value');
    return isInteger(value) ? value : (converted(value, 'to_i', 'Integer') as Integer);
  }

  return (
    parseInteger(value.text, base, true) ?? raise(ARGUMENT_ERROR, `invalid value for Integer(): ${quoted(value.text)}`)
  );
}

export function strictFloat(value: Value): number {
  if (!(value instanceof RString)) return (converted(value, 'to_f', 'Float') as RFloat).value;
  if (value.text.includes('\0')) raise(ARGUMENT_ERROR, 'string for Float contains null byte');
  return parseDouble(value.text, true) ?? raise(ARGUMENT_ERROR, `invalid value for Float(): ${quoted(value.text)}`);
}
