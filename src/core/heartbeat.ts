import type { Connection } from "./connection.ts";
import { OPEN } from "./states.ts";
import { type Timer, unref } from "./timers.ts";

/** Marks the heartbeat's pings, so that their pongs stay out of the app's `pong` hook. */
const MARK = /* @__PURE__ */ Uint8Array.of(0xff, 0x68, 0x62, 0xff);

export function isHeartbeat(data: Uint8Array): boolean {
  return data.length === MARK.length && MARK.every((byte, index) => data[index] === byte);
}

/**
 * One timer for all peers, sweeping twice per `idleTimeout`. A peer that was silent for one whole
 * interval is pinged, and cut after a second one.
 */
export class Heartbeat {
  readonly #connections: Set<Connection>;
  readonly #interval: number;
  #timer: Timer | undefined;

  constructor(connections: Set<Connection>, idleTimeout: number) {
    this.#connections = connections;
    this.#interval = idleTimeout * 500;
  }

  start(): void {
    if (this.#interval) this.#timer ??= unref(setInterval(() => this.#sweep(), this.#interval));
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #sweep(): void {
    for (const connection of this.#connections) {
      const { transport } = connection;
      if (connection.state !== OPEN || !transport.ping) continue;
      const isMoving = transport.isMoving?.();
      const silence = connection.silentSweeps++;
      // A paused peer's pong is not read, but writing to it still finds a broken connection.
      if (silence === 1 || connection.pauses) transport.ping(MARK);
      else if (silence > 1 && !isMoving) connection.terminate();
    }
  }
}
