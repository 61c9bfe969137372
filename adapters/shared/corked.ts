import type { Outgoing } from "../../src/core/adapter.ts";
import { LOST, NO_STATUS } from "../../src/core/close-codes.ts";
import type { Connection } from "../../src/core/connection.ts";
import { endWithFault } from "./fault.ts";

// Bun's server grew out of uWebSockets, so the two share this way of sending. Each send is a system
// call unless it is corked, so all but a socket's first message of a turn wait to share one cork.

/** The engines' cork buffers hold this much, so a larger batch saves nothing. */
const BATCH_BYTES = 16 * 1024;

let turn = 0;
let isScheduled = false;
let waiting: CorkedTransport[] = [];
/** The engine has already corked the socket whose message it is delivering. */
let receiving: CorkedTransport | undefined;

function endTurn(): void {
  isScheduled = false;
  turn++;
  const transports = waiting;
  waiting = [];
  for (const transport of transports) transport.flush();
}

/**
 * Only the engine sees a frame that is still arriving, so it gets to time out a silent peer, later
 * than the core's ping. Its clock cannot serve values outside this range.
 */
export function engineIdleTimeout(idleTimeout: number): number {
  return idleTimeout >= 8 && idleTimeout <= 900 ? Math.ceil(idleTimeout / 4) * 4 + 8 : 0;
}

export interface CorkableSocket {
  cork(work: () => void): unknown;
  getBufferedAmount(): number;
  ping(data: Uint8Array): unknown;
}

export abstract class CorkedTransport<Socket extends CorkableSocket = CorkableSocket> {
  readonly connection: Connection;
  readonly native: Socket;
  #queue: Outgoing[] | undefined;
  #queued = 0;
  #sentInTurn = -1;
  /** Asking the engine for its backlog costs as much as a send, so ask only if it has one. */
  #isCongested = false;
  #hasDrained = false;

  constructor(connection: Connection, socket: Socket) {
    this.connection = connection;
    this.native = socket;
  }

  /** Returns whether the engine took it all with no backlog. */
  protected abstract write(message: Outgoing): boolean;

  get bufferedAmount(): number {
    if (!this.#isCongested) return this.#queued;
    const backlog = this.native.getBufferedAmount();
    this.#isCongested = backlog > 0;
    return this.#queued + backlog;
  }

  send(message: Outgoing): void {
    if (!this.#queue) {
      if (receiving === this) return this.#write(message);
      if (!isScheduled) setImmediate(endTurn);
      isScheduled = true;
      if (this.#sentInTurn !== turn) {
        this.#sentInTurn = turn;
        return this.#write(message);
      }
      this.#queue = [];
      waiting.push(this);
    }
    this.#queued += message.raw.length + 2;
    this.#queue.push(this.#queued < BATCH_BYTES ? message.keep() : message);
    if (this.#queued >= BATCH_BYTES) this.flush();
  }

  ping(data: Uint8Array): void {
    this.flush();
    this.native.ping(data);
    this.#isCongested = true;
  }

  isMoving(): boolean {
    return this.hasDrained() || engineIdleTimeout(this.connection.core.limits.idleTimeout) > 0;
  }

  /** Whether a backlog has shrunk since the last call. */
  protected hasDrained(): boolean {
    const hasDrained = this.#hasDrained;
    this.#hasDrained = false;
    return hasDrained;
  }

  flush(): void {
    const queue = this.#queue;
    if (!queue) return;
    this.#discard();
    this.native.cork(() => {
      for (const message of queue) this.#write(message);
    });
    this.#isCongested = true;
    this.connection.drain();
  }

  onMessage(data: string | Uint8Array, isBinary: boolean): void {
    // oxlint-disable-next-line typescript/no-this-alias
    receiving = this;
    this.connection.message(data, isBinary);
    // The engine answers a Close in the same packet by itself, so nothing may wait past it.
    this.flush();
    receiving = undefined;
  }

  onPing(data: Uint8Array): void {
    this.#isCongested = true;
    this.connection.ping(data);
  }

  onDrain(): void {
    this.#hasDrained = true;
    this.connection.drain();
  }

  onClose(code: number, reason: string): void {
    this.#discard();
    // Both engines report every fault as 1006, and name it in the reason.
    if (code === LOST) endWithFault(this.connection, new Error(reason));
    else this.connection.closed(code || NO_STATUS, reason);
  }

  #write(message: Outgoing): void {
    if (!this.write(message)) this.#isCongested = true;
  }

  #discard(): void {
    this.#queue = undefined;
    this.#queued = 0;
  }
}
