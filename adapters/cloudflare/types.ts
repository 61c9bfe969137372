import type { DurableObject } from "cloudflare:workers";
import type {
  AdapterInstance,
  AdapterOptions,
  AdapterPublishOptions,
} from "../../src/core/index.ts";
import type { MaybePromise } from "../../src/support/types.ts";

export interface WorkerContext {
  waitUntil(work: Promise<unknown>): void;
}

export interface DurableState extends WorkerContext {
  readonly id: { toString(): string };
  acceptWebSocket(socket: WebSocket): void;
  getWebSockets(): WebSocket[];
}

export interface DurableStub {
  readonly id?: { toString(): string };
  fetch(request: Request): Promise<Response>;
  webSocketPublish?(topic: string, data: unknown, options?: AdapterPublishOptions): Promise<void>;
}

export interface CloudflareOptions extends AdapterOptions {
  /** The Durable Object binding. Default "$DurableObject". */
  bindingName?: string;
  /** The object's name. Default "crossws", which is where crossws keeps its object. */
  instanceName?: string;
  /** One object for each namespace, which must then come from the path or `getNamespace`. */
  objectPerNamespace?: boolean;
  /** Picks the object, in place of the three options above. A publish has no request. */
  resolveDurableStub?(
    request: Request | undefined,
    env: unknown,
    context: WorkerContext | undefined,
    namespace: string | undefined,
  ): MaybePromise<DurableStub | undefined>;
}

export interface WebSocketObject extends DurableObject {
  fetch(request: Request): Promise<Response>;
  webSocketMessage(socket: WebSocket, data: string | ArrayBuffer): Promise<void>;
  webSocketClose(socket: WebSocket, code: number, reason: string): Promise<void>;
  webSocketError(socket: WebSocket, error: unknown): Promise<void>;
  webSocketPublish(topic: string, data: unknown, options?: AdapterPublishOptions): Promise<void>;
}

export interface CloudflareDurableAdapter extends AdapterInstance {
  /** Return its result from the Worker's `fetch`. */
  readonly handleUpgrade: (
    request: Request,
    env: unknown,
    context: WorkerContext,
  ) => Promise<Response>;
  /** Resolves when the object has the message. Failures go to `onError`. */
  readonly publish: (
    topic: string,
    data: unknown,
    options?: AdapterPublishOptions,
  ) => Promise<void>;
  /** A finished Durable Object class, to export or to extend. */
  readonly DurableObject: new (state: DurableState, env: unknown) => WebSocketObject;

  // For a class of your own: call each from the method that it is named after.
  handleDurableInit(object: object, state: DurableState, env: unknown): void;
  handleDurableUpgrade(object: object, request: Request): Promise<Response>;
  handleDurableMessage(
    object: object,
    socket: WebSocket,
    data: string | ArrayBuffer,
  ): Promise<void>;
  handleDurableClose(
    object: object,
    socket: WebSocket,
    code: number,
    reason: string,
    wasClean?: boolean,
  ): Promise<void>;
  handleDurableError(object: object, socket: WebSocket, error: unknown): Promise<void>;
  handleDurablePublish(
    object: object,
    topic: string,
    data: unknown,
    options?: AdapterPublishOptions,
  ): Promise<void>;
}
