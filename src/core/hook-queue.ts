import type { Connection } from "./connection.ts";
import { defaultLimits } from "./limits.ts";
import type { Timer } from "./timers.ts";

/** What a waiting call costs beside its data, so that empty messages count too. */
const CALL_OVERHEAD = 128;

interface Call {
  run(): unknown;
  size: number;
  next?: Call;
}

/** For `ordered: true`: starts each of a peer's hooks when the previous one has settled. */
export class HookQueue {
  readonly #connection: Connection;
  #first: Call | undefined;
  #last: Call | undefined;
  #size = 0;
  #isWaiting = false;
  #isHurried = false;
  #patience: number | undefined;
  #timer: Timer | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  get isFull(): boolean {
    const { core, transport } = this.#connection;
    // A paused engine still hands over the rest of its last read, whatever the limit is.
    const floor =
      transport.pause && transport.canPause !== false ? defaultLimits.maxBufferedAmount : 0;
    return this.#size > Math.max(core.limits.maxBufferedAmount, floor);
  }

  /** `run` returns a promise that never rejects, or nothing. */
  push(run: () => unknown, size: number): void {
    if (!this.#isWaiting) return this.#start(run);
    const call = { run, size: size + CALL_OVERHEAD };
    if (this.#last) this.#last.next = call;
    else this.#connection.pause();
    this.#first ??= call;
    this.#last = call;
    this.#size += call.size;
  }

  /** After the connection ends, a hook that hangs for `ms` no longer holds back `close`. */
  limitPatience(ms: number): void {
    this.#patience = ms;
    if (this.#isWaiting) this.#timer = setTimeout(() => this.hurry(), ms);
  }

  /** Starts everything that is queued, in order, with no more waiting. */
  hurry(): void {
    this.#isHurried = true;
    this.#advance();
  }

  #start(run: () => unknown): void {
    const pending = run() as Promise<unknown> | undefined;
    if (!pending || this.#isHurried) return;
    this.#isWaiting = true;
    if (this.#patience !== undefined) this.limitPatience(this.#patience);
    void pending.then(() => this.#advance());
  }

  #advance(): void {
    clearTimeout(this.#timer);
    this.#isWaiting = false;
    while (this.#first && !this.#isWaiting) {
      const { run, size, next } = this.#first;
      this.#first = next;
      this.#size -= size;
      if (!next) {
        this.#last = undefined;
        this.#connection.resume();
      }
      this.#start(run);
    }
  }
}
