import zlib from 'node:zlib';
import { listOf, record } from '../../config/collection-shapes.js';
import { EVERY_LEVEL, directive } from '../../config/directive.js';
import { bytes } from '../../config/quantities.js';
import { type Shape, byKind, choice, convert, flag, integer, orWord } from '../../config/shapes.js';
import { type Feature, step } from '../../feature-api/feature.js';
import { CODINGS } from '../../http/content-codings.js';
import type compressBodies from './compress.js';
import type { CompressOptions } from './compress.js';
import type translateTags from './entity-tags.js';

type Levels = CompressOptions['levels'];

const AVAILABLE = CODINGS.filter((coding) => coding !== 'zstd' || 'createZstdCompress' in zlib);

function level(minimum: number, maximum: number): Shape<number | boolean> {
  const shape = orWord(orWord<number | boolean>(integer(minimum, maximum), 'ON', true), 'OFF', false);
  return { ...shape, schema: { anyOf: [shape.schema, { type: 'boolean' }] } };
}

const atDefaults = (codings: readonly string[]): Levels => Object.fromEntries(codings.map((coding) => [coding, null]));
const written = byKind<Levels>({
  scalar: convert(flag, (on) => atDefaults(on ? AVAILABLE : [])),
  sequence: convert(listOf(choice(CODINGS)), atDefaults),
  mapping: convert(record({}, { gzip: level(1, 9), br: level(0, 11), zstd: level(1, 19) }), (given) =>
    Object.fromEntries(
      Object.entries(given)
        .filter(([, value]) => value !== false)
        .map(([coding, value]) => [coding, value === true ? null : value]),
    ),
  ),
});
const levels: Shape<Levels> = {
  ...written,
  read(node, reader): Levels | undefined {
    const value = written.read(node, reader);
    if (value?.zstd === undefined || AVAILABLE.includes('zstd')) return value;
    reader.warn(
      node.at,
      'no-effect',
      `zstd has no effect: it needs Node 22.15 or later, and this is ${process.version}`,
    );
    return { ...value, zstd: undefined };
  },
};

const compress = directive({
  name: 'compress',
  levels: EVERY_LEVEL,
  shape: levels,
  help:
    'Compresses responses of compressible types for clients that accept it. It takes ON, OFF (the default), a ' +
    'list of gzip, br and zstd, or a mapping from those to a level: 1 to 9, 0 to 11, and 1 to 19. zstd needs Node ' +
    '22.15. A response header X-Compress-Hint of on, off or one coding overrules the type.',
});
const gzip = directive({
  name: 'gzip',
  levels: EVERY_LEVEL,
  shape: convert(flag, (on) => atDefaults(on ? ['gzip'] : [])),
  help: 'ON is "compress: [gzip]", and OFF is "compress: OFF".',
});
const minimumSize = directive({
  name: 'compress-minimum-size',
  levels: EVERY_LEVEL,
  shape: bytes(0),
  default: 100,
  help: 'The size in bytes below which a response is not compressed. One of unknown length always is.',
});

export const compression: Feature = {
  title: 'Compression',
  directives: [compress, gzip, minimumSize],
  steps(scope) {
    const entry = scope.inherited(compress, gzip).at(-1);
    const offered = CODINGS.filter((coding) => entry?.value[coding] !== undefined);
    if (entry === undefined || offered.length === 0) return [];
    const options = { levels: entry.value, minimumSize: scope.get(minimumSize) };
    return [
      step<typeof translateTags>('gate', entry, new URL('./entity-tags.js', import.meta.url), offered, {
        note: 'reads the ETags of compressed bodies',
      }),
      step<typeof compressBodies>('filter', entry, new URL('./compress.js', import.meta.url), options, {
        note: offered.join(', '),
      }),
    ];
  },
};
