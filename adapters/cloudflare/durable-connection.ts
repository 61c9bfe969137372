import { INTERNAL_ERROR } from "../../src/core/close-codes.ts";
import { Connection } from "../../src/core/connection.ts";
import type { Core } from "../../src/core/core.ts";
import { type WSError, wrapError } from "../../src/core/errors.ts";
import type { PeerHookName, PeerHooks } from "../../src/core/hooks.ts";
import { CorePeer } from "../../src/core/peer.ts";
import { StandardTransport } from "../../src/core/standard-transport.ts";
import { OPEN } from "../../src/core/states.ts";
import { waitAtMost } from "../../src/core/timers.ts";
import type { Peer, PeerContext } from "../../src/core/types.ts";
import { resolveHooks } from "../../src/core/upgrade.ts";
import { type Attachment, ENDED } from "./attachment.ts";
import type { WorkerSocket } from "./socket.ts";

/** A connection that keeps its state on its socket, so that it outlives the object's memory. */
export class DurableConnection extends Connection {
  override peer: Peer = new DurablePeer(this);
  socket: WorkerSocket | undefined;
  /** Context that `resolve` gave and that cannot be stored. Running `resolve` again restores it. */
  transientKeys: string[] = [];
  #needsHooks = false;
  #resolving: Promise<void> | undefined;
  #isSaveDue = false;

  static restore(core: Core, socket: WorkerSocket, saved: Attachment): DurableConnection {
    const request = new Request(saved.url, { headers: saved.headers });
    Object.assign(request, { context: saved.context });
    const connection = new DurableConnection(core, request, { remoteAddress: saved.address });
    connection.socket = socket;
    connection.id = saved.id;
    connection.namespace = saved.namespace;
    connection.protocol = saved.protocol;
    connection.#needsHooks = Boolean(core.options.resolve);
    connection.attach(new StandardTransport(socket));
    for (const topic of saved.topics) core.topics.subscribe(connection, topic);
    return connection;
  }

  /** Throws STATE_NOT_SAVED, and then the earlier attachment stands. */
  save(): void {
    const entries = Object.entries(this.context);
    const attachment: Attachment = {
      anyws: 1,
      id: this.peer.id,
      namespace: this.namespace,
      topics: [...(this.topics ?? [])],
      url: this.request.url,
      headers: [...this.request.headers],
      protocol: this.protocol,
      address: this.remoteAddress,
      context: Object.fromEntries(entries.filter(([key]) => !this.transientKeys.includes(key))),
    };
    try {
      this.socket?.serializeAttachment(attachment);
    } catch (cause) {
      const rule = "A peer's context, topics and headers must be cloneable and fit in 16 KiB";
      throw wrapError("STATE_NOT_SAVED", rule, cause);
    }
  }

  /** Saves when the running code is done. A peer that would wake with stale state is closed. */
  saveSoon(): void {
    if (this.#isSaveDue) return;
    this.#isSaveDue = true;
    queueMicrotask(() => {
      this.#isSaveDue = false;
      try {
        if (this.state === OPEN) this.save();
      } catch (error) {
        this.close(INTERNAL_ERROR);
        this.report(error as WSError);
      }
    });
  }

  override run(name: PeerHookName, detail: unknown, hooks?: PeerHooks): Promise<void> | void {
    if (this.#needsHooks) {
      return (this.#resolving ??= this.#resolveAgain()).then(() =>
        name === "message" && this.hasRejectedPeer ? undefined : this.run(name, detail),
      );
    }
    const pending = super.run(name, detail, hooks);
    // The app may have kept a reference into the context, and changed it unseen.
    if (Object.keys(this.context).length === 0 && !pending) return;
    this.saveSoon();
    return pending?.then(() => this.saveSoon());
  }

  override closing(code: number, reason: string): void {
    this.socket?.serializeAttachment(ENDED);
    super.closing(code, reason);
  }

  override closed(code?: number, reason?: string): void {
    if (this.state === OPEN) this.socket?.serializeAttachment(ENDED);
    super.closed(code, reason);
  }

  /** Functions cannot be stored, so a woken peer's first event asks `resolve` for its hooks. */
  async #resolveAgain(): Promise<void> {
    const { url, headers } = this.request;
    const standIn = new DurableConnection(this.core, new Request(url, { headers }), {});
    try {
      const resolving = resolveHooks(standIn);
      if (!(await waitAtMost(this.core.limits.upgradeTimeout, resolving)))
        throw new Error("it timed out");
      this.hooks = await resolving;
      this.transientKeys = standIn.transientKeys;
      for (const key of this.transientKeys) this.context[key] = standIn.context[key];
    } catch (cause) {
      const error = wrapError("UPGRADE_FAILED", "resolve failed for a peer that woke", cause);
      this.core.report(error, "upgrade", this.peer);
      this.close(INTERNAL_ERROR);
    }
    this.#needsHooks = false;
  }
}

export function uncloneableKeys(context: PeerContext): string[] {
  return Object.keys(context).filter((key) => {
    try {
      structuredClone(context[key]);
      return false;
    } catch {
      return true;
    }
  });
}

/** Notices changes made from anywhere, such as another peer's hook or an alarm. */
class DurablePeer extends CorePeer {
  readonly #connection: DurableConnection;

  constructor(connection: DurableConnection) {
    super(connection);
    this.#connection = connection;
  }

  override get context(): PeerContext {
    this.#connection.saveSoon();
    return super.context;
  }

  override subscribe(topic: string): void {
    const connection = this.#connection;
    if (connection.state !== OPEN || connection.topics?.has(topic)) return;
    super.subscribe(topic);
    try {
      connection.save();
    } catch (error) {
      super.unsubscribe(topic);
      throw error;
    }
  }

  override unsubscribe(topic: string): void {
    super.unsubscribe(topic);
    this.#connection.saveSoon();
  }

  override terminate(): void {
    if (this.readyState === OPEN) this.#connection.socket?.serializeAttachment(ENDED);
    super.terminate();
  }
}
