import type { Connection } from "./connection.ts";
import type { Core } from "./core.ts";
import { wrapError } from "./errors.ts";
import { type Payload, toPayload } from "./payload.ts";
import { attempt, waitAtMost } from "./timers.ts";
import type { MaybePromise } from "./types.ts";

export interface SyncMessage {
  /** Empty means every namespace. */
  namespace: string;
  topic: string;
  data: string | Uint8Array;
}

export type SyncStage = "subscribe" | "publish" | "delivery";

export interface SyncDriver {
  /** Calls `deliver` for other instances' publishes, and never for this one's. */
  subscribe(deliver: (message: SyncMessage) => void): MaybePromise<void>;
  publish(message: SyncMessage): MaybePromise<void>;
  /** Called for each peer before it opens. The peer waits for the result, for a second at most. */
  join?(namespace: string): MaybePromise<void>;
  /** Called once for each `join`. */
  leave?(namespace: string): MaybePromise<void>;
  close?(): MaybePromise<void>;
}

export interface SyncContext {
  /** Names this instance, so that a driver can skip its own messages. */
  id: string;
  /** Passes a loss or a possible gap to the adapter's `onError`. */
  report?(error: unknown, stage: SyncStage): void;
}

export type SyncAdapter = (context: SyncContext) => SyncDriver;

const JOIN_WAIT_MS = 1000;

/** Joins the core to a sync driver. Nothing that the driver does can throw into a hook. */
export class Relay {
  readonly driver: SyncDriver;
  readonly #core: Core;
  readonly #joined = new WeakSet<Connection>();

  constructor(core: Core, sync: SyncAdapter) {
    this.#core = core;
    this.driver = sync({ id: crypto.randomUUID(), report: this.#report });
    const deliver = ({ namespace, topic, data }: SyncMessage): void =>
      core.topics.deliver(fromWire(namespace), topic, toPayload(data));
    this.#guard("subscribe", () =>
      this.driver.subscribe((message) => void this.#guard("delivery", () => deliver(message))),
    );
  }

  publish(namespace: string | undefined, topic: string, payload: Payload): void {
    const message = { namespace: toWire(namespace), topic, data: payload.keep().data };
    this.#guard("publish", () => this.driver.publish(message));
  }

  async join(connection: Connection): Promise<void> {
    this.#joined.add(connection);
    const pending = this.#guard("subscribe", () =>
      this.driver.join?.(toWire(connection.namespace)),
    );
    if (pending && !(await waitAtMost(JOIN_WAIT_MS, pending))) {
      this.#report(
        new Error("a peer opened before the broker confirmed its namespace"),
        "subscribe",
      );
    }
  }

  leave(connection: Connection): void {
    if (!this.#joined.delete(connection)) return;
    this.#guard("subscribe", () => this.driver.leave?.(toWire(connection.namespace)));
  }

  async close(): Promise<void> {
    const pending = this.#guard("publish", () => this.driver.close?.());
    await waitAtMost(this.#core.limits.closeTimeout, pending);
  }

  #guard(stage: SyncStage, work: () => unknown): unknown {
    return attempt(work, (cause) => this.#report(cause, stage));
  }

  readonly #report = (cause: unknown, stage: SyncStage): void =>
    this.#core.report(wrapError("SYNC_FAILED", `Sync ${stage} failed`, cause), stage);
}

// To a driver "" means every namespace, so the namespace "" travels behind a NUL.
function toWire(namespace: string | undefined): string {
  if (namespace === undefined) return "";
  return namespace === "" || namespace[0] === "\0" ? `\0${namespace}` : namespace;
}

function fromWire(namespace: string): string | undefined {
  return namespace[0] === "\0" ? namespace.slice(1) : namespace || undefined;
}
