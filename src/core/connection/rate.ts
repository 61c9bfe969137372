import { type Timer, unref } from "../../support/timers.ts";

const TICK_MS = 500;

/** Notices when the event loop stood still, since what clients sent meanwhile then comes at once. */
export class StallWatch {
  #timer: Timer | undefined;
  #tickedAt = 0;
  #lastStall = 0;

  start(): void {
    if (this.#timer) return;
    this.#tickedAt = performance.now();
    this.#timer = unref(setInterval(() => this.#tick(), TICK_MS));
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** The length of a stall that has just ended, at least. */
  recentStall(now: number): number {
    return this.#timer ? Math.max(now - this.#tickedAt - TICK_MS, this.#lastStall) : 0;
  }

  #tick(): void {
    const now = performance.now();
    this.#lastStall = Math.max(now - this.#tickedAt - TICK_MS, 0);
    this.#tickedAt = now;
  }
}

/** A token bucket that holds one second's worth, and what was earned while we were not reading. */
export class RateLimit {
  readonly #perSecond: number;
  readonly #stalls: Pick<StallWatch, "recentStall">;
  #tokens: number;
  #refilledAt = performance.now();

  constructor(perSecond: number, stalls: Pick<StallWatch, "recentStall">) {
    this.#perSecond = this.#tokens = perSecond;
    this.#stalls = stalls;
  }

  take(isPaused: boolean): boolean {
    this.refill(isPaused);
    return --this.#tokens >= 0;
  }

  /** Call it as a pause begins and ends too, with the state up to that moment. */
  refill(wasPaused: boolean): void {
    const now = performance.now();
    const elapsed = now - this.#refilledAt;
    const unread = wasPaused ? elapsed : Math.min(elapsed, this.#stalls.recentStall(now));
    const perMs = this.#perSecond / 1000;
    // A client that we have caught up with needs no more than the bucket.
    const most =
      elapsed - unread > 1000 ? this.#perSecond : Math.max(this.#tokens, this.#perSecond);
    this.#tokens = Math.min(this.#tokens + (elapsed - unread) * perMs, most) + unread * perMs;
    this.#refilledAt = now;
  }
}
