import { toBytes } from "../core/bytes.ts";
import type { Connection } from "../core/connection.ts";
import { type Payload, toPayload } from "../core/payload.ts";
import { CONNECTING, OPEN } from "../core/states.ts";
import type { Message } from "../core/types.ts";

const HIGH_WATER_BYTES = 1024 * 1024;

/** One direction of a tunnel. It holds messages until `to` opens, and slows `from` to its pace. */
export class Pipe {
  readonly #from: Connection;
  readonly #to: Connection;
  readonly #maxHeldBytes: number;
  readonly #highWater: number;
  #held: Payload[] = [];
  #heldBytes = 0;
  #isPaused = false;

  constructor(from: Connection, to: Connection, maxHeldBytes: number) {
    this.#from = from;
    this.#to = to;
    this.#maxHeldBytes = maxHeldBytes;
    this.#highWater = Math.min(HIGH_WATER_BYTES, to.core.limits.maxBufferedAmount / 4);
  }

  get isHolding(): boolean {
    return this.#held.length > 0;
  }

  /** Returns false if the message had to be held, and does not fit. */
  write(message: Message): boolean {
    if (this.#to.state !== CONNECTING) {
      this.#send(toPayload(message));
      return true;
    }
    // A copy, since the message may be a small view into a large read.
    const bytes = toBytes(message.rawData);
    this.#heldBytes += bytes.length;
    this.#held.push(toPayload(message.rawData));
    // The count has a limit too, or empty messages would have none.
    return (
      this.#heldBytes <= this.#maxHeldBytes && this.#held.length <= this.#maxHeldBytes / 16 + 64
    );
  }

  release(): void {
    for (const payload of this.#held.splice(0)) this.#send(payload);
  }

  #send(payload: Payload): void {
    const to = this.#to;
    to.send(payload);
    if (this.#isPaused || to.state !== OPEN || to.backlog <= this.#highWater) return;
    this.#isPaused = true;
    this.#from.pause();
    void to.peer.waitForDrain({ threshold: this.#highWater / 2 }).then(() => {
      this.#isPaused = false;
      this.#from.resume();
    });
  }
}
