import { Core } from "../../src/core/core.ts";
import { WSError, wrapError } from "../../src/core/errors.ts";
import { connectionOf } from "../../src/core/peer.ts";
import { textResponse } from "../../src/core/refusal.ts";
import { closeQuietly, StandardTransport } from "../../src/core/standard-transport.ts";
import type { ResolveHooks } from "../../src/core/types.ts";
import { handledResponse } from "../shared/fetch.ts";
import { readAttachment } from "./attachment.ts";
import { answerProbes, stopAnsweringProbes } from "./auto-response.ts";
import { DurableConnection, uncloneableKeys } from "./durable-connection.ts";
import { namespaceOf } from "./routing.ts";
import { connectOptions, createPair, type WorkerSocket } from "./socket.ts";
import type { CloudflareOptions, DurableState } from "./types.ts";

declare const WebSocketPair: new () => { 0: WebSocket };

const SERVICE_RESTART = 1012;

/** One Durable Object's peers. Creating it rebuilds those that hibernated. */
export class Room {
  readonly id: string;
  readonly core: Core;
  readonly #options: CloudflareOptions;
  readonly #state: DurableState;
  readonly #amendRequest: (request: Request) => void;
  readonly #connections = new WeakMap<WebSocket, DurableConnection>();
  /** It belongs to this object for as long as that lives, with or without peers. */
  readonly #token = new WebSocketPair()[0];

  constructor(worker: Core, state: DurableState, amendRequest: (request: Request) => void) {
    const options = worker.options;
    const resolve = options.resolve && noteTransient(options.resolve);
    this.core = new Core({ ...options, resolve }, worker);
    this.#options = options;
    this.#state = state;
    this.#amendRequest = amendRequest;
    this.id = state.id.toString();
    answerProbes(state);
    for (const socket of state.getWebSockets()) this.connectionFor(socket);
  }

  /** Whether the running code is this object's. workerd lets no other use what the object made. */
  get isRunning(): boolean {
    try {
      return this.#token.readyState !== undefined;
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
    const connection = DurableConnection.restore(
      this.core,
      socket as WorkerSocket,
      saved,
      this.#amendRequest,
    );
    this.#connections.set(socket, connection);
    return connection;
  }

  async upgrade(request: Request): Promise<Response> {
    this.#amendRequest(request);
    const connection = new DurableConnection(this.core, request, connectOptions(request));
    // Such a peer's probe has to wake the object, to learn whether it was evicted.
    connection.onVolatile = () => stopAnsweringProbes(this.#state);
    const verdict = await connection.upgrade();
    if (!verdict || !("protocol" in verdict)) return verdict ?? handledResponse();

    const { socket, response } = createPair(verdict);
    try {
      this.#checkNamespace(connection);
      connection.keepOn(socket);
      connection.save();
    } catch (error) {
      connection.closed();
      this.core.report(
        error instanceof WSError ? error : wrapError("UPGRADE_FAILED", "The upgrade failed", error),
        "upgrade",
      );
      return new Response(null, { status: 500 });
    }
    try {
      this.#state.acceptWebSocket(socket);
    } catch (cause) {
      connection.closed();
      return refuseAsOverloaded(this.core, cause);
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

export function refuseAsOverloaded(core: Core, cause: unknown): Response {
  core.report(wrapError("UPGRADE_FAILED", "The Durable Object can take no more", cause), "upgrade");
  return textResponse(503, "Too many connections");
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
