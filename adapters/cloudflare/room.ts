import { Core } from "../../src/core/core.ts";
import { WSError } from "../../src/core/errors.ts";
import { connectionOf } from "../../src/core/peer.ts";
import { closeQuietly, StandardTransport } from "../../src/core/standard-transport.ts";
import type { ResolveHooks } from "../../src/core/types.ts";
import { handledResponse } from "../shared/fetch.ts";
import { readAttachment } from "./attachment.ts";
import { DurableConnection, uncloneableKeys } from "./durable-connection.ts";
import { namespaceOf } from "./routing.ts";
import { connectOptions, createPair, type WorkerSocket } from "./socket.ts";
import type { CloudflareOptions, DurableState } from "./types.ts";

const SERVICE_RESTART = 1012;

/** One Durable Object's peers. Creating it rebuilds those that hibernated. */
export class Room {
  readonly id: string;
  readonly core: Core;
  readonly #options: CloudflareOptions;
  readonly #state: DurableState;
  readonly #connections = new WeakMap<WebSocket, DurableConnection>();

  constructor(options: CloudflareOptions, state: DurableState) {
    this.core = new Core({
      ...options,
      resolve: options.resolve && noteTransient(options.resolve),
    });
    this.#options = options;
    this.#state = state;
    this.id = state.id.toString();
    for (const socket of state.getWebSockets()) this.connectionFor(socket);
  }

  /** Whether the running code is this object's: workerd throws when any other touches its socket. */
  get isCurrent(): boolean {
    const [connection] = this.core.connections as Set<DurableConnection>;
    try {
      return connection?.socket?.readyState !== undefined;
    } catch {
      return false;
    }
  }

  connectionFor(socket: WebSocket): DurableConnection | undefined {
    const known = this.#connections.get(socket);
    if (known) return known;
    const saved = readAttachment((socket as WorkerSocket).deserializeAttachment());
    if (saved === "unknown") closeQuietly(socket, SERVICE_RESTART, "Please reconnect");
    if (typeof saved === "string") return undefined;
    const connection = DurableConnection.restore(this.core, socket as WorkerSocket, saved);
    this.#connections.set(socket, connection);
    return connection;
  }

  async upgrade(request: Request): Promise<Response> {
    const connection = new DurableConnection(this.core, request, connectOptions(request));
    const verdict = await connection.upgrade();
    if (!verdict || !("protocol" in verdict)) return verdict ?? handledResponse();

    const { socket, response } = createPair(verdict);
    try {
      this.#checkNamespace(connection);
      connection.socket = socket;
      connection.save();
      this.#state.acceptWebSocket(socket);
    } catch (error) {
      connection.closed();
      this.core.report(error as WSError, "upgrade");
      return new Response(null, { status: 500 });
    }
    this.#connections.set(socket, connection);
    connection.open(new StandardTransport(socket));
    return response;
  }

  #checkNamespace({ namespace, request }: DurableConnection): void {
    if (!this.#options.objectPerNamespace || namespace === namespaceOf(this.#options, request))
      return;
    const advice = "the object is chosen before `upgrade` runs, so use getNamespace";
    throw new WSError("UPGRADE_FAILED", `With objectPerNamespace ${advice}`);
  }
}

/** Routers keep functions in the request's context, which would make every peer unsavable. */
function noteTransient(resolve: ResolveHooks): ResolveHooks {
  return async (request) => {
    const hooks = await resolve(request);
    const connection = connectionOf(request) as DurableConnection;
    connection.transientKeys = uncloneableKeys(connection.context);
    return hooks;
  };
}
