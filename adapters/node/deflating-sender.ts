import type { Outgoing } from "../../src/core/index.ts";
import type { Deflation } from "./deflate.ts";
import type { Framable } from "./outbox.ts";

/** What a message costs in a queue beside its data, so that empty ones count too. */
const MESSAGE_OVERHEAD = 256;

/** Compresses one peer's messages. Those behind a large one wait until that has been deflated. */
export class DeflatingSender {
  /** Of the messages that wait. */
  size = 0;
  readonly #deflation: Deflation;
  readonly #push: (message: Framable) => void;
  #waiting: Outgoing[] = [];

  constructor(deflation: Deflation, push: (message: Framable) => void) {
    this.#deflation = deflation;
    this.#push = push;
  }

  send(message: Outgoing): void {
    if (this.size === 0 && this.#pushIfReady(message)) return;
    this.#waiting.push(message.keep());
    this.size += message.raw.length + MESSAGE_OVERHEAD;
  }

  /** Hands over all that waits, not compressed. */
  hurry(): void {
    for (const message of this.#take(Infinity)) this.#push(message);
  }

  #pushIfReady(message: Outgoing): boolean {
    const { deflater, threshold } = this.#deflation;
    const isPlain = message.options?.compress === false || message.raw.length < threshold;
    const deflating = isPlain ? undefined : deflater.deflate(message);
    if (deflating?.done) void deflating.done.then(() => this.#advance());
    else this.#push(deflating?.message ?? message);
    return !deflating?.done;
  }

  #advance(): void {
    const blocked = this.#waiting.findIndex((message) => !this.#pushIfReady(message));
    this.#take(blocked === -1 ? Infinity : blocked);
  }

  #take(count: number): Outgoing[] {
    const taken = this.#waiting.splice(0, count);
    for (const { raw } of taken) this.size -= raw.length + MESSAGE_OVERHEAD;
    return taken;
  }
}
