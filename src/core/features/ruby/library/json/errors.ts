import { newClass } from '../../objects/classes.js';
import { STANDARD_ERROR } from '../../objects/exceptions.js';

export const ENCODING_ERROR = newClass('EncodingError', STANDARD_ERROR);
export const JSON_ERROR = newClass('JSON::JSONError', STANDARD_ERROR);
export const PARSER_ERROR = newClass('JSON::ParserError', JSON_ERROR);
export const NESTING_ERROR = newClass('JSON::NestingError', PARSER_ERROR);
export const GENERATOR_ERROR = newClass('JSON::GeneratorError', JSON_ERROR);
