// The one list of what H2O's own API gives to compiled handlers. share/h2o/mruby has the same for the VM.
import { frozenString } from '../objects/hash.js';
import type { MethodTable } from '../objects/methods.js';
import type { Value } from '../objects/values.js';
import { aclTables } from './acl.js';
import { CHANNEL, channelMethods } from './channel.js';
import { HOST, hostMethods } from './host.js';
import { H2O, requestTables } from './http-request.js';
import { HTPASSWD, htpasswdTables } from './htpasswd.js';
import { inputMethods } from './input.js';
import { STANDARD_ERROR_STREAM, STANDARD_OUTPUT, outputTables } from './output.js';
import { sleepFunction } from './sleep.js';
import { taskFunction } from './task.js';
import { TRIE_ADDR, trieAddrMethods } from './trie-addr.js';

export const API_METHODS: MethodTable[] = [
  ...aclTables,
  ...htpasswdTables,
  ...outputTables,
  ...requestTables,
  channelMethods,
  hostMethods,
  inputMethods,
  sleepFunction,
  taskFunction,
  trieAddrMethods,
];

export const API_CONSTANTS: Record<string, Value> = {
  H2O,
  'H2O::Channel': CHANNEL,
  'H2O::Host': HOST,
  'MRUBY_VERSION': frozenString('1.3.0'),
  'MRUBY_RELEASE_NO': 10_300,
  'Htpasswd': HTPASSWD,
  'TrieAddr': TRIE_ADDR,
  'STDERR': STANDARD_ERROR_STREAM,
  'STDOUT': STANDARD_OUTPUT,
};
