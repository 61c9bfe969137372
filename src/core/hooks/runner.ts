import { INTERNAL_ERROR } from "../../support/close-codes.ts";
import { wrapError, WSError } from "../../support/errors.ts";
import { isThenable } from "../../support/timers.ts";
import type { CloseDetails } from "../../support/types.ts";
import type { Hooks, PeerHookName, PeerHooks } from "../types/hooks.ts";
import type { InternalCore, Keeper } from "../types/internal.ts";
import type { Peer } from "../types/peer.ts";
import { HookQueue } from "./queue.ts";

export interface HookTarget {
  readonly peer: Peer;
  readonly core: Pick<InternalCore, "report" | "counters">;
  readonly keeper: Pick<Keeper, "aroundHook"> | undefined;
  readonly hasRejectedPeer: boolean;
  closeForOverflow(): void;
}

/** Runs one peer's hooks in order, and sees that each failure is reported. */
export class HookRunner {
  readonly #target: HookTarget;
  readonly #peer: Peer;
  /** For `ordered: true`. */
  readonly #queue: HookQueue | undefined;
  /** What `close` waits for, after the hooks before it. */
  #lastQueues: HookQueue[] | undefined;
  #hooks: PeerHooks;
  #hasCalledClose = false;

  constructor(target: HookTarget, hooks: Partial<Hooks>, queue?: HookQueue) {
    this.#target = target;
    this.#peer = target.peer;
    this.#hooks = hooks as PeerHooks;
    this.#queue = queue;
  }

  get hasCalledClose(): boolean {
    return this.#hasCalledClose;
  }

  has(name: PeerHookName): boolean {
    return Boolean(this.#hooks[name]);
  }

  use(hooks: Partial<Hooks>): void {
    this.#hooks = hooks as PeerHooks;
  }

  closeAfter(queue: HookQueue): void {
    (this.#lastQueues ??= []).push(queue);
  }

  /** Runs a hook in its turn. */
  dispatch(name: PeerHookName, detail?: unknown, size = 0): void {
    if (!this.#queue) void this.run(name, detail);
    else if (this.#queue.isFull) this.#target.closeForOverflow();
    else this.#enqueue(this.#queue, name, detail, size);
  }

  /** Runs `close` last. A hook that hangs for `patience` milliseconds no longer holds it back. */
  dispatchClose(
    details: CloseDetails,
    fault: WSError | undefined,
    patience: number,
    onDone: () => void,
  ): void {
    const run = async (): Promise<void> => {
      this.#hasCalledClose = true;
      // A client's fault goes to the hook alone: in `onError`, any client could fill the log.
      if (fault) this.#target.core.counters.failed(fault);
      if (fault) void this.run("error", fault);
      await this.run("close", details);
      onDone();
    };
    const after = (queue: HookQueue | undefined, index: number): void => {
      const following = (): HookQueue | undefined => this.#lastQueues?.[index];
      const next = (): void => (following() ? after(following(), index + 1) : void run());
      queue?.limitPatience(patience);
      if (queue) queue.push(next, 0);
      else next();
    };
    after(this.#queue, 0);
  }

  /** Starts every hook that is queued, with no more waiting. */
  hurry(): void {
    for (const queue of [this.#queue, ...(this.#lastQueues ?? [])]) queue?.hurry();
  }

  /** Runs a hook now. An async one gives a promise that never rejects. */
  run(name: PeerHookName, detail: unknown, owner?: PeerHooks): Promise<void> | void {
    const { keeper } = this.#target;
    return keeper ? this.#callKept(keeper, name, detail, owner) : this.#call(name, detail, owner);
  }

  report(error: WSError): void {
    this.#target.core.counters.failed(error);
    if (this.#hooks.error) void this.run("error", error);
    else this.#target.core.report(error, "hook", this.#peer);
  }

  #call(name: PeerHookName, detail: unknown, hooks = this.#hooks): Promise<void> | void {
    try {
      const peer = this.#peer;
      const result =
        name === "message" ? hooks.message?.(peer, detail) : hooks[name]?.(peer, detail);
      if (isThenable(result)) return this.#follow(result, name, detail);
    } catch (cause) {
      this.#onFailed(name, detail, cause);
    }
  }

  // These two stand apart because their closures would cost every message an allocation.
  #callKept(
    keeper: Pick<Keeper, "aroundHook">,
    name: PeerHookName,
    detail: unknown,
    owner?: PeerHooks,
  ): Promise<void> | void {
    return keeper.aroundHook(name, () => this.#call(name, detail, owner));
  }

  #enqueue(queue: HookQueue, name: PeerHookName, detail: unknown, size: number): void {
    const run = (): unknown =>
      name === "message" && this.#target.hasRejectedPeer ? undefined : this.run(name, detail);
    queue.push(run, size);
  }

  async #follow(result: PromiseLike<unknown>, name: PeerHookName, detail: unknown): Promise<void> {
    try {
      await result;
    } catch (cause) {
      this.#onFailed(name, detail, cause);
    }
  }

  #onFailed(name: PeerHookName, detail: unknown, cause: unknown): void {
    const { core } = this.#target;
    const error = wrapError("HOOK_FAILED", `The ${name} hook failed`, cause);
    if (name === "open") this.#peer.close(INTERNAL_ERROR);
    if (name !== "error") return this.report(error);
    core.report(detail as WSError, "hook", this.#peer);
    if (cause !== detail) core.report(error, "hook", this.#peer);
  }
}
