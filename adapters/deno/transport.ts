import { INTERNAL_ERROR } from "../../src/core/close-codes.ts";
import { StandardTransport } from "../../src/core/standard-transport.ts";

// Deno's public API cannot close a socket cleanly or cut it, so this file uses three of a socket's
// internal slots. Where a version of Deno lacks one, the public behaviour remains.

interface Internals {
  tryClose?(resource: unknown): void;
  cancelTimer?(timer: unknown): void;
}

export type DenoSocket = WebSocket & Record<symbol, unknown>;

const SERVER_ROLE = 0;
const CLIENT_ROLE = 1;

function internals(): Internals | undefined {
  const { Deno } = globalThis as { Deno?: { internal: symbol } & Record<symbol, unknown> };
  return (Deno?.[Deno.internal] as { core?: Internals } | undefined)?.core;
}

export class DenoTransport extends StandardTransport<DenoSocket> {
  /**
   * In the server's role, Deno resets the connection when a message crosses its Close frame, which
   * loses that frame and earlier sends. In the client's role it reads on until the answer.
   */
  override close(code: number, reason: string): void {
    super.close(code, reason);
    const role = this.#slot("[[role]]");
    if (role && this.native[role] === SERVER_ROLE) this.native[role] = CLIENT_ROLE;
  }

  /** Sends that are under way keep the connection until they have left. */
  terminate(): void {
    const resource = this.#slot("[[rid]]");
    const tryClose = internals()?.tryClose;
    if (resource && tryClose) tryClose(this.native[resource]);
    else super.close(INTERNAL_ERROR);
  }

  /** Deno leaves the idle timer of a broken socket running, and it holds the socket's memory. */
  stopIdleTimer(): void {
    const timer = this.#slot("[[idleTimeoutTimeout]]");
    if (timer && this.native[timer]) internals()?.cancelTimer?.(this.native[timer]);
  }

  #slot(name: string): symbol | undefined {
    return Object.getOwnPropertySymbols(this.native).find((slot) => slot.description === name);
  }
}
