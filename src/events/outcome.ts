export interface Failure {
  cause: unknown;
}

/** How an event's handling ends, as a hook's result, by which the core reports a failure. */
export class Outcome {
  #isSettled = false;
  #failure: Failure | undefined;
  #onSettled: (() => void) | undefined;

  settle(failure: Failure | undefined): void {
    this.#isSettled = true;
    this.#failure = failure;
    this.#onSettled?.();
  }

  /** Most handlers have ended by now, and then there is no need for a promise. */
  asResult(): Promise<void> | undefined {
    if (this.#isSettled) return this.#failure && Promise.reject(this.#failure.cause);
    return new Promise((resolve, reject) => {
      this.#onSettled = () => (this.#failure ? reject(this.#failure.cause) : resolve());
    });
  }
}
