// A stand-in for TLS that encrypts nothing, so that tests can read and forge packets, choose the limits of keys, and
// get the same bytes in every run. Its tag still tells keys, numbers and headers apart. real-tls.test.js uses OpenSSL.
import { APPLICATION, EARLY, HANDSHAKE, INITIAL } from '../../dist/core/tls/quic/handshake.js';

function hash(seed, bytes, start = 0, end = bytes.length) {
  for (let i = start; i < end; i++) seed = Math.imul(seed ^ bytes[i], 0x01000193);
  return seed;
}

export class PlainKey {
  /** `ledger.live` counts the keys that have not been freed. */
  constructor(name, ledger = { live: 0 }) {
    Object.assign(this, { name, ledger, seed: hash(1, Buffer.from(name)), freed: false });
    this.confidentialityLimit = ledger.confidentialityLimit ?? 2 ** 23;
    this.integrityLimit = ledger.integrityLimit ?? 2 ** 52;
    ledger.live++;
  }

  tag(buffer, start, numberAt, end, number) {
    if (this.freed) throw new Error(`the key ${this.name} is used after it was freed`);
    return hash(this.seed ^ number ^ ((end - start) << 20), buffer, start, numberAt);
  }

  seal(buffer, start, numberAt, end, number) {
    if (end + 16 < numberAt + 20) throw new Error('a packet is too short for a sample');
    const tag = this.tag(buffer, start, numberAt, end, number);
    for (let i = 0; i < 16; i += 4) buffer.writeInt32BE(tag, end + i);
  }

  sealFrom(source, from, buffer, start, numberAt, end, number) {
    const payloadAt = numberAt + (buffer[start] & 3) + 1;
    source.copy(buffer, payloadAt, from, from + end - payloadAt);
    this.seal(buffer, start, numberAt, end, number);
  }

  open(buffer, start, numberAt, end, number) {
    return buffer.readInt32BE(end - 4) === this.tag(buffer, start, numberAt, end - 16, number);
  }

  protectHeaders() {}

  unprotectHeader(buffer, start, numberAt) {
    return buffer.readUIntBE(numberAt, (buffer[start] & 3) + 1);
  }

  next() {
    return new PlainKey(`${this.name}+`, this.ledger);
  }

  free() {
    if (!this.freed) this.ledger.live--;
    this.freed = true;
  }
}

const OTHER = { client: 'server', server: 'client' };
const message = (body) => Buffer.concat([Buffer.of(body.length >> 8, body.length & 255), body]);

/**
 * `{ server, client, ledger }`. `certificate` is the size of the server's flight, `early` makes it accept 0-RTT, and
 * `parameters(encoded, role)` may change what an end declares. The rest are the limits of the keys.
 */
export function plainTls({ certificate = 2000, early = false, parameters = (encoded) => encoded, ...limits } = {}) {
  const ledger = { live: 0, ...limits };
  const end = (role) => ({
    initialKeys: (id) => ({
      sealing: new PlainKey(`${role} ${Buffer.from(id).toString('hex')}`, ledger),
      opening: new PlainKey(`${OTHER[role]} ${Buffer.from(id).toString('hex')}`, ledger),
    }),
    retryTag: (id, retry) => Buffer.alloc(16, String(hash(hash(1, id), retry))),
    createHandshake: (own, sink) => shakeHands(role, parameters(own, role), sink, { certificate, early, ledger }),
  });
  return { server: end('server'), client: end('client'), ledger };
}

function shakeHands(role, own, sink, { certificate, early, ledger }) {
  const seal = (level) => sink.onSealingKey(level, new PlainKey(`${role} ${level}`, ledger));
  const open = (level) => sink.onOpeningKey(level, new PlainKey(`${OTHER[role]} ${level}`, ledger));
  const say = (level, body) => sink.onCryptoData(level, message(body));
  const steps = {
    [`server ${INITIAL}`](hello) {
      sink.onPeerParameters(hello);
      if (early) open(EARLY);
      say(INITIAL, Buffer.alloc(90));
      seal(HANDSHAKE);
      open(HANDSHAKE);
      say(HANDSHAKE, Buffer.concat([message(own), Buffer.alloc(certificate)]));
      seal(APPLICATION);
    },
    [`client ${INITIAL}`]() {
      seal(HANDSHAKE);
      open(HANDSHAKE);
    },
    [`client ${HANDSHAKE}`](flight) {
      sink.onPeerParameters(flight.subarray(2, 2 + flight.readUInt16BE(0)));
      say(HANDSHAKE, Buffer.alloc(36));
      seal(APPLICATION);
      open(APPLICATION);
      sink.onComplete();
    },
    [`server ${HANDSHAKE}`]() {
      open(APPLICATION);
      sink.onComplete();
    },
  };
  const unread = [[], [], []];
  return {
    protocol: 'test',
    info: null,
    site: null,
    start: () => say(INITIAL, own),
    receive(level, data) {
      const step = steps[`${role} ${level}`];
      if (step === undefined) return sink.onFailure(0x10a, 'an unexpected message');
      unread[level].push(Buffer.from(data));
      const all = Buffer.concat(unread[level]);
      if (all.length < 2 || all.length < 2 + all.readUInt16BE(0)) return;
      delete steps[`${role} ${level}`];
      step(all.subarray(2));
    },
    free() {},
  };
}
