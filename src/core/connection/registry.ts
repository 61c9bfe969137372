import { addTo, removeFrom } from "../../support/groups.ts";
import { waitAtMost } from "../../support/timers.ts";
import type { Peer } from "../types/peer.ts";

export interface Registered {
  readonly peer: Peer;
  /** Refuses it, or begins to close it. */
  shutDown(code: number, reason?: string): void;
  /** Gives up on its socket and on its queued hooks. */
  stopWaiting(): void;
}

/** An adapter's connections, each from its request until its socket and its hooks are done. */
export class Registry {
  /** Upgrading or open. */
  readonly active = new Set<Registered>();
  /** Those that have opened, by namespace, until just before their `close` hook. */
  readonly peers = new Map<string, Set<Peer>>();
  readonly #closing = new Set<Registered>();
  #onEmpty: (() => void) | undefined;

  add(connection: Registered): void {
    this.active.add(connection);
  }

  list(peer: Peer): void {
    addTo(this.peers, peer.namespace, peer);
  }

  unlist(peer: Peer): void {
    removeFrom(this.peers, peer.namespace, peer);
  }

  markClosing(connection: Registered): void {
    this.active.delete(connection);
    this.#closing.add(connection);
  }

  forget(connection: Registered): void {
    this.active.delete(connection);
    this.#closing.delete(connection);
    if (this.#closing.size === 0) this.#onEmpty?.();
  }

  async shutDown(code: number, reason: string | undefined, timeout: number): Promise<void> {
    for (const connection of this.active) connection.shutDown(code, reason);
    if (this.#closing.size > 0)
      await waitAtMost(timeout, new Promise<void>((resolve) => (this.#onEmpty = resolve)));
    for (const connection of this.#closing) connection.stopWaiting();
  }
}
