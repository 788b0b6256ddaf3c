// One connection of H2O::Redis. It is never made again once it has failed, so no command is ever sent twice.
import { ErrorReply, RESP_TYPES, createClient } from '@redis/client';
import { messageOf } from '../../../system/errors.js';
import { fromOctets, toOctets } from '../../../system/octets.js';
import type { Plain } from './plain.js';

export interface RedisSettings {
  host: string;
  port: number;
  username: string | undefined;
  password: string | undefined;
  database: number;
  /** In milliseconds, as is the next. */
  connectTimeout: number;
  commandTimeout: number;
}

/** A reply or an error, as `H2O::Redis.decode` reads it. */
export type Outcome = [kind: string, value: Plain];

type Client = ReturnType<typeof connect>;

const MAX_PENDING = 65_536;
/** Every kind of text comes as bytes, and an integer as its digits, since it may need all 64 bits. */
const TYPES = { [RESP_TYPES.BLOB_STRING]: Buffer, [RESP_TYPES.SIMPLE_STRING]: Buffer, [RESP_TYPES.NUMBER]: String };

/** Reads the settings from the front of an operation's words, in the order of `H2O::Redis::DEFAULTS`. */
export function takeSettings(words: string[]): RedisSettings {
  const [host, port, username, password, database, connectTimeout, commandTimeout] = words.splice(0, 7).map(fromOctets);
  return {
    host,
    port: Number(port),
    username: username || undefined,
    password: password || undefined,
    database: Number(database),
    connectTimeout: 1000 * Number(connectTimeout),
    commandTimeout: 1000 * Number(commandTimeout),
  };
}

export class RedisLink {
  /** Why the connection has ended, or null while it lasts. */
  failure: Outcome | null = null;
  /** Called once, when it ends. */
  onFailure: (failure: Outcome) => void = () => {};
  private readonly client: Client;
  private readonly ready: Promise<unknown>;
  private readonly pending = new Set<(outcome: Outcome) => void>();
  private readonly deadline: NodeJS.Timeout;

  constructor(private readonly settings: RedisSettings) {
    this.client = connect(settings);
    this.client.on('error', (error: unknown) => this.lose(error));
    this.client.unref();
    const late: Outcome = ['connect-timeout', `no connection to Redis after ${settings.connectTimeout / 1000} s`];
    this.deadline = setTimeout(() => this.close(late), settings.connectTimeout).unref();
    this.ready = this.client.connect().then(
      () => (this.failure === null ? clearTimeout(this.deadline) : this.destroy()),
      (error: unknown) => this.lose(error),
    );
  }

  get isBusy(): boolean {
    return this.pending.size > 0;
  }

  send(words: string[]): Promise<Outcome> {
    const command = words.map((word) => Buffer.from(word, 'latin1'));
    return this.perform((client) => client.sendCommand(command, { typeMapping: TYPES }));
  }

  /** Runs `act` once the connection is made. A late reply ends the connection, since those after it would wait too. */
  perform(act: (client: Client) => Promise<unknown>): Promise<Outcome> {
    if (this.failure !== null) return Promise.resolve(this.failure);
    if (this.pending.size >= MAX_PENDING) this.close(['connection', `${MAX_PENDING} commands wait for Redis already`]);
    const { commandTimeout } = this.settings;
    return new Promise((resolve) => {
      let timer: NodeJS.Timeout | undefined;
      const settle = (outcome: Outcome): void => {
        clearTimeout(timer);
        this.pending.delete(settle);
        resolve(outcome);
      };
      this.pending.add(settle);
      void this.ready.then(async () => {
        if (this.failure !== null) return settle(this.failure);
        const late: Outcome = ['command-timeout', `no reply from Redis after ${commandTimeout / 1000} s`];
        timer = setTimeout(() => this.close(late), commandTimeout).unref();
        try {
          settle(outcomeOf(await act(this.client)));
        } catch (error) {
          if (error instanceof ErrorReply) settle(outcomeOf(error));
          else this.lose(error);
        }
      });
    });
  }

  close(failure: Outcome = ['connection', 'the connection to Redis was closed']): void {
    if (this.failure !== null) return;
    this.failure = failure;
    clearTimeout(this.deadline);
    for (const settle of this.pending) settle(failure);
    this.destroy();
    this.onFailure(failure);
  }

  private lose(error: unknown): void {
    // Redis's own refusal at this point is of the password or the database.
    this.close(error instanceof ErrorReply ? outcomeOf(error) : ['connection', toOctets(messageOf(error))]);
  }

  private destroy(): void {
    if (this.client.isOpen) this.client.destroy();
  }
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the library derives it from the options
function connect({ host, port, username, password, database, connectTimeout }: RedisSettings) {
  // Our own deadline comes first, and also covers logging in. This one ends the socket that it leaves behind.
  const socket = { host, port, reconnectStrategy: false as const, connectTimeout: connectTimeout + 1000 };
  // Our own timer limits each command, so the library's is turned off.
  return createClient({
    RESP: 2,
    socket,
    username,
    password,
    database,
    disableClientInfo: true,
    commandOptions: { timeout: 0 },
  });
}

function outcomeOf(reply: unknown): Outcome {
  if (Array.isArray(reply)) return ['list', reply.map(outcomeOf)];
  if (reply instanceof ErrorReply) return ['command', toOctets(reply.message)];
  if (Buffer.isBuffer(reply)) return ['value', reply.toString('latin1')];
  return ['value', typeof reply === 'string' || typeof reply === 'number' ? BigInt(reply) : null];
}
