// oxlint-disable-next-line typescript/triple-slash-reference
/// <reference path="./workers.d.ts" />
import { DurableObject, env as globalEnv, waitUntil } from "cloudflare:workers";
import type { Adapter } from "../../src/core/adapter.ts";
import { Core } from "../../src/core/core.ts";
import { wrapError } from "../../src/core/errors.ts";
import { checkHandshake, parseTarget } from "../../src/core/handshake.ts";
import { toPayload } from "../../src/core/payload.ts";
import { onMessage } from "../../src/core/standard-transport.ts";
import { isThenable } from "../../src/core/timers.ts";
import { checkTopic } from "../../src/core/topics.ts";
import type { AdapterPublishOptions, MaybePromise } from "../../src/core/types.ts";
import { answerFailure } from "../../src/core/upgrade.ts";
import { requireRuntime } from "../shared/runtime.ts";
import { upgradeAlone } from "./lone.ts";
import { Rooms } from "./rooms.ts";
import { bindingNameOf, findStub, namespaceOf } from "./routing.ts";
import { connectOptions, onClose, onError } from "./socket.ts";
import type {
  CloudflareDurableAdapter,
  CloudflareOptions,
  DurableState,
  DurableStub,
  WebSocketObject,
} from "./types.ts";

export type { CloudflareDurableAdapter, CloudflareOptions };

function createCloudflareAdapter({
  sync,
  ...options
}: CloudflareOptions = {}): CloudflareDurableAdapter {
  requireRuntime("cloudflare");
  // It checks the options and reports for the Worker. Peers live in other cores.
  const worker = new Core(options);
  const rooms = new Rooms(options);
  /** Calls on one stub keep their order, so publishes made in one go share it. */
  const stubsInUse = new Map<string | undefined, MaybePromise<DurableStub | undefined>>();
  let env = globalEnv;
  if (sync) worker.reportOnce("`sync` is ignored: a Durable Object joins the peers", "subscribe");

  function reportNoBinding(): void {
    const missing = `the Durable Object binding "${bindingNameOf(options)}" is missing`;
    worker.reportOnce(`publish reaches no other connection: ${missing}`, "publish");
  }

  function stubForPublish(namespace: string | undefined): MaybePromise<DurableStub | undefined> {
    const key = options.objectPerNamespace || options.resolveDurableStub ? namespace : undefined;
    if (stubsInUse.size === 0) queueMicrotask(() => stubsInUse.clear());
    if (!stubsInUse.has(key)) stubsInUse.set(key, findStub(options, { env, namespace }));
    return stubsInUse.get(key);
  }

  const adapter: CloudflareDurableAdapter = {
    get peers() {
      return (rooms.current()?.core ?? worker).instance.peers;
    },

    close: (code, reason) => (rooms.current()?.core ?? worker).instance.close(code, reason),

    async handleUpgrade(request, givenEnv, context) {
      env = givenEnv ?? env;
      const isMalformed =
        !parseTarget(request) ||
        (connectOptions(request).checkHandshake && checkHandshake(request));
      // The Worker's own core refuses these, with no object woken.
      if (isMalformed || worker.isClosed) {
        return (await worker.connect(request, connectOptions(request)).upgrade()) as Response;
      }
      try {
        const namespace = namespaceOf(options, request);
        const stub = await findStub(options, { env, request, context, namespace });
        if (!stub) return await upgradeAlone(worker, request, context, reportNoBinding);
        const response = stub.fetch(request);
        // If the client leaves and the Worker is stopped first, the object's socket never closes.
        context?.waitUntil(Promise.allSettled([response]));
        return await response;
      } catch (cause) {
        return answerFailure(worker, cause);
      }
    },

    publish(topic, data, given) {
      checkTopic(topic);
      const payload = toPayload(data, given).keep();
      const found = stubForPublish(given?.namespace);
      // Inside the object itself, a call by RPC would fall behind later sends.
      const room = isThenable(found) ? undefined : rooms.current(found?.id?.toString() ?? "");
      if (room) return Promise.resolve(room.core.instance.publish(topic, payload, given));
      const delivered = Promise.resolve(found)
        .then((stub) =>
          stub ? stub.webSocketPublish!(topic, payload.data, given) : reportNoBinding(),
        )
        .catch((cause) =>
          worker.report(wrapError("SYNC_FAILED", "publish failed", cause), "publish"),
        );
      waitUntil(delivered);
      return delivered;
    },

    handleDurableInit: (object, state) => void rooms.of(object, state),
    handleDurableUpgrade: (object, request) => rooms.of(object).upgrade(request),

    async handleDurableMessage(object, socket, data) {
      const connection = rooms.of(object).connectionFor(socket);
      if (connection) onMessage(connection, data);
    },

    async handleDurableClose(object, socket, code, reason) {
      onClose(rooms.of(object).connectionFor(socket), socket, code, reason);
    },

    async handleDurableError(object, socket, error) {
      const connection = rooms.of(object).connectionFor(socket);
      if (connection) onError(connection, error);
    },

    async handleDurablePublish(object, topic, data, given) {
      rooms.of(object).core.instance.publish(topic, data, given);
    },

    DurableObject: class extends DurableObject implements WebSocketObject {
      constructor(state: DurableState, objectEnv: unknown) {
        super(state, objectEnv);
        adapter.handleDurableInit(this, state, objectEnv);
      }
      fetch(request: Request): Promise<Response> {
        return adapter.handleDurableUpgrade(this, request);
      }
      webSocketMessage(socket: WebSocket, data: string | ArrayBuffer): Promise<void> {
        return adapter.handleDurableMessage(this, socket, data);
      }
      webSocketClose(socket: WebSocket, code: number, reason: string): Promise<void> {
        return adapter.handleDurableClose(this, socket, code, reason);
      }
      webSocketError(socket: WebSocket, error: unknown): Promise<void> {
        return adapter.handleDurableError(this, socket, error);
      }
      webSocketPublish(topic: string, data: unknown, given?: AdapterPublishOptions): Promise<void> {
        return adapter.handleDurablePublish(this, topic, data, given);
      }
    },
  };
  return adapter;
}

const cloudflareAdapter = createCloudflareAdapter as Adapter<
  CloudflareDurableAdapter,
  CloudflareOptions,
  WebSocket
>;
export default cloudflareAdapter;
