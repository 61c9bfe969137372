import type { WebSocket } from "ws";
import type { Outgoing } from "../../src/core/index.ts";
import { toBytes } from "../../src/support/bytes.ts";
import type { OrderedSocket } from "./socket-class.ts";

/** What a message costs in a queue beside its data, so that empty ones count too. */
const MESSAGE_OVERHEAD = 256;
/** ws takes each frame's header from a shared pool, and a stalled frame holds on to all of that. */
const MAX_IN_WS = 16;

interface Waiting {
  bytes: Uint8Array;
  binary: boolean;
  compress: boolean;
  next?: Waiting;
}

/** Encoded once for all subscribers, and apart from any larger string that it was cut from. */
const encoded = new WeakMap<Outgoing, Uint8Array>();

/** Sends through ws, for sockets on which ws may finish a send later. */
export class PlainSender {
  readonly #ws: WebSocket;
  readonly #onProgress: () => void;
  #first: Waiting | undefined;
  #last: Waiting | undefined;
  #waitingSize = 0;
  #inWs = 0;

  constructor(ws: WebSocket, onProgress: () => void) {
    this.#ws = ws;
    this.#onProgress = onProgress;
  }

  get bufferedAmount(): number {
    return this.#ws.bufferedAmount + this.#inWs * MESSAGE_OVERHEAD + this.#waitingSize;
  }

  send(message: Outgoing): void {
    let bytes = encoded.get(message);
    if (!bytes) encoded.set(message, (bytes = toBytes(message.keep().raw)));
    const item = { bytes, binary: message.isBinary, compress: message.options?.compress ?? true };
    if (this.#last) this.#last.next = item;
    this.#first ??= item;
    this.#last = item;
    this.#waitingSize += bytes.length + MESSAGE_OVERHEAD;
    this.feed(MAX_IN_WS);
  }

  /** Hands messages to ws until it has `limit` of them. */
  feed(limit: number): void {
    while (this.#first && this.#inWs < limit) {
      const { bytes, binary, compress, next } = this.#first;
      this.#first = next;
      if (!next) this.#last = undefined;
      this.#waitingSize -= bytes.length + MESSAGE_OVERHEAD;
      this.#inWs++;
      (this.#ws as OrderedSocket).sendInOrder(bytes, { binary, compress }, this.#onSent);
    }
  }

  readonly #onSent = (): void => {
    this.#inWs--;
    this.feed(MAX_IN_WS);
    this.#onProgress();
  };
}
