import { toBytes } from "./bytes.ts";
import type { Connection } from "./connection.ts";
import { WSError } from "./errors.ts";
import { toPayload } from "./payload.ts";
import { PeerSocket } from "./peer-socket.ts";
import { OPEN } from "./states.ts";
import type {
  Peer,
  PeerContext,
  PeerWebSocket,
  SendOptions,
  WaitForDrainOptions,
} from "./types.ts";

/** Registered, so that hooks from one copy of this package work on another copy's adapter. */
export const kConnection: unique symbol = Symbol.for("anyws.connection");

/** The connection behind a peer, or behind the request that an `upgrade` hook was given. */
export function connectionOf(holder: Peer | Request): Connection | undefined {
  return (holder as { [kConnection]?: Connection } | undefined)?.[kConnection];
}

/** The app's view of a connection. */
export class CorePeer implements Peer {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  get [kConnection](): Connection {
    return this.#connection;
  }

  get id(): string {
    return (this.#connection.id ??= crypto.randomUUID());
  }

  get namespace(): string {
    return this.#connection.namespace;
  }

  get context(): PeerContext {
    return this.#connection.context;
  }

  get request(): Request {
    return this.#connection.request;
  }

  get remoteAddress(): string | undefined {
    return this.#connection.remoteAddress;
  }

  get peers(): Set<Peer> {
    return this.#connection.core.topics.peers.get(this.namespace) ?? new Set();
  }

  get topics(): Set<string> {
    return (this.#connection.topics ??= new Set());
  }

  get readyState(): number {
    return this.#connection.state;
  }

  get bufferedAmount(): number {
    const connection = this.#connection;
    const { backlog } = connection;
    // An app that saw a backlog may now be waiting for `drain`.
    if (backlog > 0 && connection.state === OPEN && connection.hooks.drain)
      connection.watchBacklog();
    return backlog;
  }

  get signal(): AbortSignal {
    return this.#connection.signal;
  }

  get websocket(): PeerWebSocket {
    const connection = this.#connection;
    return connection.transport.websocket ?? (connection.socketView ??= new PeerSocket(connection));
  }

  get native(): unknown {
    return this.#connection.transport.native;
  }

  /** @deprecated Socket.IO's Nuxt guide reads `_internal.nodeReq`. Use `native`. */
  get _internal(): unknown {
    const native = this.native as { request?: unknown } | undefined;
    return { ...native, nodeReq: native?.request, request: this.request };
  }

  send(data: unknown, options?: SendOptions): boolean {
    const connection = this.#connection;
    return connection.state === OPEN && connection.send(toPayload(data, options));
  }

  publish(topic: string, data: unknown, options?: SendOptions & { self?: boolean }): void {
    const connection = this.#connection;
    const skip = options?.self ? undefined : connection;
    connection.core.publish(connection.namespace, topic, data, options, skip);
  }

  subscribe(topic: string): void {
    const connection = this.#connection;
    if (connection.state === OPEN) connection.core.topics.subscribe(connection, topic);
  }

  unsubscribe(topic: string): void {
    const connection = this.#connection;
    if (connection.state === OPEN) connection.core.topics.unsubscribe(connection, topic);
  }

  ping(data?: unknown): void {
    const connection = this.#connection;
    if (!connection.hasRoom()) return;
    const bytes = toBytes(toPayload(data).keep().raw);
    if (bytes.length > 125) {
      connection.report(new WSError("INVALID_DATA", "A ping holds at most 125 bytes"));
    } else if (connection.transport.ping) connection.transport.ping(bytes);
    else connection.core.reportOnce("This runtime cannot send pings", "hook");
  }

  async waitForDrain(options: WaitForDrainOptions = {}): Promise<void> {
    const connection = this.#connection;
    options.signal?.throwIfAborted();
    if (connection.state !== OPEN || connection.backlog <= (options.threshold ?? 0)) return;
    await connection.watchBacklog().wait(options);
  }

  close(code?: number, reason?: string): void {
    this.#connection.close(code, reason);
  }

  terminate(): void {
    this.#connection.terminate();
  }

  toString(): string {
    return this.id;
  }

  toJSON(): string {
    return this.id;
  }

  [Symbol.for("nodejs.util.inspect.custom")](): string {
    const state = ["connecting", "open", "closing", "closed"][this.readyState];
    return `Peer ${this.id} (${state} in ${JSON.stringify(this.namespace)})`;
  }
}
