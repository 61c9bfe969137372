import type { Connection } from "./connection.ts";
import { wrapError } from "./errors.ts";
import { attempt } from "./timers.ts";
import type { CloseDetails, Message, PeerWebSocket } from "./types.ts";

type Listener = (event: never) => unknown;

export function socketUrl(connection: Connection): string {
  return connection.head.url.replace(/^http/, "ws");
}

/** `peer.websocket` where the engine's own socket would bypass the core's order and limits. */
export class PeerSocket implements PeerWebSocket {
  binaryType = "arraybuffer";
  readonly url: string;
  readonly protocol: string;
  readonly extensions: string;
  readonly #connection: Connection;
  // Not an EventTarget, where a listener that throws ends the process.
  #listeners: { type: string; listener: Listener; once?: boolean }[] = [];

  constructor(connection: Connection) {
    this.#connection = connection;
    this.url = socketUrl(connection);
    this.protocol = connection.protocol;
    this.extensions = connection.transport.extensions ?? "";
  }

  get readyState(): number {
    return this.#connection.state;
  }

  get bufferedAmount(): number {
    return this.#connection.peer.bufferedAmount;
  }

  send(data: unknown): void {
    this.#connection.peer.send(data);
  }

  close(code?: number, reason?: string): void {
    this.#connection.close(code, reason);
  }

  addEventListener(type: string, listener: Listener, options?: { once?: boolean }): void {
    this.removeEventListener(type, listener);
    this.#listeners.push({ type, listener, once: options?.once });
  }

  removeEventListener(type: string, listener: Listener): void {
    this.#listeners = this.#listeners.filter((it) => it.type !== type || it.listener !== listener);
  }

  emitMessage(message: Message): void {
    if (this.#listeners.length === 0) return;
    this.emit("message", { data: message.isBinary ? message.arrayBuffer() : message.text() });
  }

  emit(type: string, detail: CloseDetails | { data: unknown }): void {
    for (const { listener, once } of this.#listeners.filter((it) => it.type === type)) {
      if (once) this.removeEventListener(type, listener);
      attempt(
        () => listener({ type, target: this, ...detail } as never),
        (cause) => this.#connection.report(wrapError("HOOK_FAILED", "A listener failed", cause)),
      );
    }
  }
}
