import { type InternalConnection, type Message, type Payload, toPayload } from "../core/index.ts";
import { toBytes } from "../support/bytes.ts";
import { CONNECTING, OPEN } from "../support/states.ts";

const HIGH_WATER_BYTES = 1024 * 1024;

/** One direction of a tunnel. It holds messages until `to` opens, and slows `from` to its pace. */
export class Pipe {
  readonly #from: InternalConnection;
  readonly #to: InternalConnection;
  readonly #maxHeldBytes: number;
  readonly #highWater: number;
  #held: Payload[] = [];
  #heldBytes = 0;
  #isPaused = false;

  constructor(from: InternalConnection, to: InternalConnection, maxHeldBytes: number) {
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
    if (this.#to.peer.readyState !== CONNECTING) {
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
    to.peer.send(payload);
    if (this.#isPaused || to.peer.readyState !== OPEN || to.backlog <= this.#highWater) return;
    this.#isPaused = true;
    this.#from.pause();
    void to.peer.waitForDrain({ threshold: this.#highWater / 2 }).then(() => {
      this.#isPaused = false;
      this.#from.resume();
    });
  }
}
