// A JSON Schema (draft 7) of h2o.conf, for editors.
import { EVERY_LEVEL } from '../../dist/core/config/directive.js';
import { TEST_SCHEMAS } from '../../dist/core/features/hosts/when.js';
import { DIRECTIVES } from '../../dist/core/plan/features.js';
import { defaultOf } from './directives.js';

const EXTENSION = {
  description: 'One such as .php, a list of them, or default for every file.',
  type: ['string', 'array'],
  items: { type: 'string' },
};

export function configurationSchema() {
  const directives = [...DIRECTIVES.values()];
  const scope = (level, tests = {}) => ({
    type: 'object',
    properties: {
      ...tests,
      ...(level === 'extension' && { extension: EXTENSION }),
      ...Object.fromEntries(
        directives
          .filter(({ levels }) => levels.includes(level))
          .map(({ name }) => [name, { $ref: `#/definitions/directive.${name}` }]),
      ),
    },
    ...(level === 'extension' && { required: ['extension'] }),
    additionalProperties: false,
  });
  const describe = (directive) => ({
    // In draft 7, what stands beside a $ref is not read.
    ...(directive.shape.schema.$ref === undefined ? directive.shape.schema : { allOf: [directive.shape.schema] }),
    description: `${directive.help}${defaultOf(directive)?.replace(/.+/, ' Default: $&.') ?? ''}`,
  });
  return allowMerges({
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'h2o.conf',
    allOf: [{ $ref: '#/definitions/global' }],
    definitions: Object.fromEntries([
      ...EVERY_LEVEL.map((level) => [level, scope(level)]),
      ['condition', scope('path', TEST_SCHEMAS)],
      ...directives.map((directive) => [`directive.${directive.name}`, describe(directive)]),
    ]),
  });
}

/** Any mapping may hold `<<`, which may also bring its required keys. */
function allowMerges(value) {
  if (Array.isArray(value)) return value.map(allowMerges);
  if (typeof value !== 'object' || value === null) return value;
  const copy = Object.fromEntries(Object.entries(value).map(([key, item]) => [key, allowMerges(item)]));
  if (copy.type !== 'object') return copy;
  const { required = [], ...rest } = copy;
  return {
    ...rest,
    patternProperties: { ...rest.patternProperties, '^<<$': {} },
    ...(required.length > 0 && { if: { required: ['<<'] }, else: { required } }),
  };
}
