// The keys that anyone can derive: those of Initial packets (RFC 9001 section 5.2) and of Retry packets (section 5.8).
import { createCipheriv } from 'node:crypto';
import type { PublicProtection } from '../../quic/keys.js';
import { AES_128_GCM, deriveSecret, derived, mac, quicSuite, useSecret } from './key-schedule.js';
import { EvpOpeningKey, EvpSealingKey } from './packet-keys.js';

const INITIAL_SALT = Buffer.from('38762cf7f55934b34d179ae6a4c80cadccbb7f0a', 'hex');
const RETRY_KEY = Buffer.from('be0c690b9f66575a1d766b54e368c84e', 'hex');
const RETRY_NONCE = Buffer.from('461599d35d632bf2239825bb', 'hex');
const SECRET_LENGTH = 32;

export const publicProtection: PublicProtection = {
  initialKeys(connectionId, role) {
    const suite = quicSuite(AES_128_GCM);
    useSecret(suite, INITIAL_SALT);
    mac(connectionId);
    useSecret(suite, derived.subarray(0, SECRET_LENGTH));
    const [client, server] = [deriveSecret('client in', SECRET_LENGTH), deriveSecret('server in', SECRET_LENGTH)];
    const [own, peer] = role === 'client' ? [client, server] : [server, client];
    return { sealing: new EvpSealingKey(suite, own), opening: new EvpOpeningKey(suite, peer) };
  },

  retryTag(originalConnectionId, retry) {
    const cipher = createCipheriv('aes-128-gcm', RETRY_KEY, RETRY_NONCE);
    cipher.setAAD(Buffer.concat([Buffer.of(originalConnectionId.length), originalConnectionId, retry]));
    cipher.final();
    return cipher.getAuthTag();
  },
};
