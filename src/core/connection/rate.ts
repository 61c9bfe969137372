/** A token bucket that holds one second's worth. */
export class RateLimit {
  readonly #perSecond: number;
  #tokens: number;
  #refilledAt = performance.now();

  constructor(perSecond: number) {
    this.#perSecond = this.#tokens = perSecond;
  }

  take(): boolean {
    const now = performance.now();
    const earned = ((now - this.#refilledAt) / 1000) * this.#perSecond;
    this.#refilledAt = now;
    this.#tokens = Math.min(this.#tokens + earned, this.#perSecond) - 1;
    return this.#tokens >= 0;
  }
}
