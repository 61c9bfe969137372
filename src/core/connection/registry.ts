import { addTo, removeFrom } from "../../support/groups.ts";
import { CONNECTING } from "../../support/states.ts";
import { waitAtMost } from "../../support/timers.ts";
import type { Peer } from "../types/peer.ts";

export interface Registered {
  readonly peer: Peer;
  readonly sender: { readonly backlog: number };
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
  /** Called when the last is gone, or a shutdown is hurried. */
  #onChange: (() => void) | undefined;
  #isHurried = false;

  count(): { peers: number; namespaces: number; queuedBytes: number } {
    let peers = 0;
    let queuedBytes = 0;
    for (const { size } of this.peers.values()) peers += size;
    for (const { sender } of [...this.active, ...this.#closing]) queuedBytes += sender.backlog;
    return { peers, namespaces: this.peers.size, queuedBytes };
  }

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
    if (this.#closing.size + this.active.size === 0) this.#onChange?.();
  }

  /** Closes the open peers in random order, evenly across `spreadOver` milliseconds. */
  async shutDown(
    details: { code: number; reason?: string; spreadOver: number },
    timeout: number,
  ): Promise<void> {
    const { code, reason, spreadOver } = details;
    for (const connection of this.active)
      if (!spreadOver || connection.peer.readyState === CONNECTING)
        connection.shutDown(code, reason);
    const turns = [...this.active];
    const start = performance.now();
    for (let done = 0, count = turns.length; done < count && this.active.size > 0; done++) {
      const wait = start + (spreadOver * done) / count - performance.now();
      if (wait >= 1 && !this.#isHurried) await this.#waitForChange(wait);
      const pick = Math.floor(Math.random() * turns.length);
      turns[pick]!.shutDown(code, reason);
      turns[pick] = turns.at(-1)!;
      turns.pop();
    }
    if (this.#closing.size > 0) await this.#waitForChange(timeout);
    for (const connection of this.#closing) connection.stopWaiting();
  }

  /** Ends the spreading of a shutdown. */
  hurry(): void {
    this.#isHurried = true;
    if (this.active.size > 0) this.#onChange?.();
  }

  #waitForChange(ms: number): Promise<boolean> {
    return waitAtMost(ms, new Promise<void>((resolve) => (this.#onChange = resolve)));
  }
}
