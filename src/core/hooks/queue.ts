import type { Timer } from "../../support/timers.ts";
import type { WorkQueue } from "../types/internal.ts";

/** What a waiting call costs beside its data, so that empty messages count too. */
const CALL_OVERHEAD = 256;

interface Call {
  run(): unknown;
  size: number;
  next?: Call;
}

interface Source {
  pause(): void;
  resume(): void;
}

/** Starts each call when the previous one has settled, and pauses their source while any wait. */
export class HookQueue implements WorkQueue {
  readonly #source: Source;
  readonly #maxSize: number;
  #first: Call | undefined;
  #last: Call | undefined;
  #size = 0;
  /** It does not count, or one legal message could fill the queue. */
  #largest = 0;
  #isWaiting = false;
  #isHurried = false;
  #patience: number | undefined;
  #timer: Timer | undefined;

  constructor(source: Source, maxSize: number) {
    this.#source = source;
    this.#maxSize = maxSize;
  }

  get isBusy(): boolean {
    return this.#isWaiting;
  }

  get isFull(): boolean {
    return this.#size - this.#largest > this.#maxSize;
  }

  push(run: () => unknown, size: number): void {
    if (!this.#isWaiting) return this.#start(run);
    const call = { run, size: size + CALL_OVERHEAD };
    if (this.#last) this.#last.next = call;
    else this.#source.pause();
    this.#first ??= call;
    this.#last = call;
    this.#size += call.size;
    this.#largest = Math.max(this.#largest, size);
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
      this.#largest = Math.min(this.#largest, this.#size);
      if (!next) {
        this.#last = undefined;
        this.#source.resume();
      }
      this.#start(run);
    }
  }
}
