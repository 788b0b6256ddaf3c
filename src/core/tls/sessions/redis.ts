import { createClient } from '@redis/client';
import type { Connect } from './shared-store.js';

export const connect: Connect = ({ host, port, username }, password) => {
  const client = createClient({ RESP: 2, socket: { host, port, reconnectStrategy: false }, username, password, disableClientInfo: true });
  // Each call reports its own failure.
  client.on('error', () => {});
  client.unref();
  const ready = client.connect();
  return {
    get: async (key) => (await ready).sendCommand<string | null>(['GET', key]),
    set: async (key, value, seconds, onlyNew) =>
      (await (await ready).sendCommand<string | null>(['SET', key, value, 'EX', String(seconds), ...(onlyNew ? ['NX'] : [])])) !== null,
    close(): void {
      const destroy = (): void => (client.isOpen ? client.destroy() : undefined);
      destroy();
      ready.then(destroy, () => {});
    },
  };
};
