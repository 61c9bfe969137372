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
  /** Context that `resolve` gave and that cannot be stored. Running `resolve` again restores it. */
  transientKeys: string[] = [];
  onVolatile: (() => void) | undefined;
  #store: ((attachment: unknown) => void) | undefined;
  #amendRequest: ((request: Request) => void) | undefined;
  #isVolatile: true | undefined;
  #needsHooks = false;
  #resolving: Promise<void> | undefined;
  #isSaveDue = false;

  static restore(
    core: Core,
    socket: WorkerSocket,
    saved: Attachment,
    amendRequest: (request: Request) => void,
  ): DurableConnection {
    const request = new Request(saved.url, { headers: saved.headers, cf: saved.cf } as RequestInit);
    amendRequest(request);
    Object.assign(request, { context: saved.context });
    const connection = new DurableConnection(core, request, { remoteAddress: saved.address });
    connection.keepOn(socket);
    connection.#amendRequest = amendRequest;
    connection.id = saved.id;
    connection.namespace = saved.namespace;
    connection.protocol = saved.protocol;
    connection.#needsHooks = Boolean(core.options.resolve);
    connection.attach(new StandardTransport(socket));
    for (const topic of saved.topics) core.topics.subscribe(connection, topic);
    if (saved.isVolatile) connection.close(INTERNAL_ERROR, "Upstream connection lost");
    return connection;
  }

  keepOn(socket: WorkerSocket): void {
    this.#store = socket.serializeAttachment.bind(socket);
    socket.serializeAttachment = () => {
      const advice = "the attachment holds the peer's own state, so use peer.context";
      this.core.reportOnce(`serializeAttachment is ignored: ${advice}`, "hook");
    };
  }

  override markVolatile(): void {
    this.#isVolatile = true;
    this.onVolatile?.();
    this.saveSoon();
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
      isVolatile: this.#isVolatile,
    };
    try {
      return this.#store?.({ ...attachment, cf: (this.request as { cf?: object }).cf });
    } catch {
      // What the app stored comes first.
    }
    try {
      this.#store?.(attachment);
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

  markEnded(): void {
    if (this.state === OPEN) this.#store?.(ENDED);
  }

  override closing(code: number, reason: string): void {
    this.markEnded();
    super.closing(code, reason);
  }

  override closed(code?: number, reason?: string): void {
    this.markEnded();
    super.closed(code, reason);
  }

  /** Functions cannot be stored, so a woken peer's first event asks `resolve` for its hooks. */
  async #resolveAgain(): Promise<void> {
    const request = new Request(this.request);
    this.#amendRequest?.(request);
    const standIn = new DurableConnection(this.core, request, {});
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
    this.#connection.markEnded();
    super.terminate();
  }
}
