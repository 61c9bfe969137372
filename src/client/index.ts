import { EventError } from "../events/error.ts";
import { toJson } from "../events/json.ts";
import { PROBE } from "../events/probe.ts";
import type { EventDefinitions } from "../events/types.ts";
import { type Inner, kInner, type WireEvent } from "./inner.ts";
import { createLink, FIRST_STATE, type Send, startTimer } from "./link.ts";
import { createListeners, type Listener } from "./listeners.ts";
import type {
  Client,
  ClientOptions,
  ClientSender,
  ClientState,
  ClientUrl,
  RawData,
  RequestOptions,
} from "./types.ts";

export { EventError };
export type { Client, ClientOptions, ClientSender, ClientState, ClientUrl, RequestOptions };

/** A message that has not been sent, or a request that has not been answered. */
interface Outgoing {
  data: RawData;
  settle?(error?: unknown, reply?: unknown): void;
}

const STATE = Symbol();
const RAW = Symbol();
const EVENT = Symbol();
const SOCKET = Symbol();

/** The caller may reuse a buffer, and a view would hold on to all of one. */
function ownData(data: RawData): RawData {
  if (!ArrayBuffer.isView(data)) return data instanceof ArrayBuffer ? data.slice(0) : data;
  return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice();
}

/** A WebSocket client that reconnects. Give it `typeof yourEvents` for typed events. */
export function createClient<
  E extends { definitions: EventDefinitions } = { definitions: EventDefinitions },
>(url: ClientUrl, options: ClientOptions<E["definitions"]> = {}): Client<E["definitions"]> {
  const { timeout: defaultTimeout = 10_000, maxQueued = 1000, queuePerSecond = Infinity } = options;
  const { on, notify } = createListeners();
  const queue = new Set<Outgoing>();
  const requests = new Map<unknown, Outgoing>();
  let lastId = 0;
  /** Until the app uses events, the server may be one that does not speak them. */
  let usesEvents = false;
  /** Set while `onOpen` runs up to its first await. */
  let sendAhead: Send | undefined;
  let pacer: ReturnType<typeof startTimer>;

  function listen(key: unknown, listener: Listener): () => void {
    link.start();
    return on(key, listener);
  }

  function listenToEvents(key: unknown, listener: Listener): () => void {
    usesEvents = true;
    return listen(key, listener);
  }

  function post(outgoing: Outgoing): void {
    link.start();
    if (sendAhead) return sendAhead(outgoing.data);
    if (link.isUsable() && queue.size === 0) return link.send(outgoing.data);
    if (link.state.status === "closed") throw new EventError("CLOSED", "The client is closed");
    if (queue.size >= maxQueued)
      throw new EventError("QUEUE_FULL", `${maxQueued} messages are waiting`);
    outgoing.data = ownData(outgoing.data);
    queue.add(outgoing);
  }

  function flush(): void {
    clearTimeout(pacer);
    for (const outgoing of queue) {
      if (!link.isUsable()) return;
      queue.delete(outgoing);
      try {
        link.send(outgoing.data);
      } catch (error) {
        if (outgoing.settle) outgoing.settle(error);
        else link.update({ lastError: error as Error });
      }
      if (queuePerSecond < Infinity && queue.size > 0)
        return void (pacer = startTimer(flush, 1000 / queuePerSecond));
    }
  }

  function encode(name: string, data: unknown, id?: number): string {
    usesEvents = true;
    return toJson({ id, name, data }, (why) => new EventError("INVALID_DATA", why));
  }

  function onEvent(text: string): void {
    try {
      const event: WireEvent = JSON.parse(text);
      const { id, name, data, error, room } = event;
      const failure = error && new EventError(error.code, error.message);
      if (notify(EVENT, event) && room !== undefined) return;
      if (name !== undefined) notify(name, data);
      else if (id !== undefined) requests.get(id)?.settle!(failure, data);
      else if (failure) link.update({ lastError: failure });
    } catch {
      // It is not an event. `onMessage` has had it.
    }
  }

  function senderOn(deliver: (outgoing: Outgoing) => void): ClientSender<E["definitions"]> {
    return {
      send: (data) => deliver({ data }),
      emit: (name: string, data?: unknown) => deliver({ data: encode(name, data) }),
      request: (
        name: string,
        data?: unknown,
        { timeout = defaultTimeout, signal }: RequestOptions = {},
      ) =>
        new Promise<never>((resolve, reject) => {
          // React Native's signals have no reason, and no throwIfAborted.
          const reason = (): unknown => signal!.reason ?? new EventError("ABORTED", "Aborted");
          if (signal?.aborted) throw reason();
          const id = ++lastId;
          const request: Outgoing = { data: encode(name, data, id), settle };
          deliver(request);
          const onAbort = (): void => settle(reason());
          const timer = startTimer(
            () => settle(new EventError("TIMEOUT", `No reply to "${name}"`)),
            timeout,
          );
          signal?.addEventListener("abort", onAbort);
          requests.set(id, request);

          function settle(error?: unknown, reply?: unknown): void {
            clearTimeout(timer);
            signal?.removeEventListener("abort", onAbort);
            requests.delete(id);
            queue.delete(request);
            if (error === undefined) resolve(reply as never);
            else reject(error);
          }
        }),
    };
  }

  const link = createLink(url, options as ClientOptions, {
    onState: (state: ClientState) => notify(STATE, state),
    probe: () => (usesEvents ? PROBE : undefined),
    prepare(send) {
      sendAhead = send;
      try {
        return options.onOpen?.(senderOn(({ data }) => send(data)));
      } finally {
        sendAhead = undefined;
      }
    },
    onReady(isNewSocket) {
      if (isNewSocket) notify(SOCKET);
      flush();
    },
    onData(data) {
      notify(RAW, data);
      if (usesEvents && typeof data === "string") onEvent(data);
    },
    onDown(error, isFinal) {
      clearTimeout(pacer);
      for (const request of requests.values())
        if (isFinal || !queue.has(request)) request.settle!(error);
      if (!isFinal || queue.size === 0) return undefined;
      const unsent = new EventError(
        "UNSENT",
        `${queue.size} messages were never sent. ${error.message}`,
      );
      queue.clear();
      return unsent;
    },
  });
  if (!options.lazy) link.start();

  const inner: Inner = {
    onSocket: (listener) => listen(SOCKET, listener),
    onEvent: (listener) => listenToEvents(EVENT, listener),
    link,
  };
  const client: Client<E["definitions"]> = {
    ...senderOn(post),
    getState: () => link.state,
    getServerState: () => FIRST_STATE,
    subscribe: (listener) => listen(STATE, listener),
    onMessage: (listener) => listen(RAW, listener),
    on: listenToEvents,
    reconnect: link.reconnect,
    close: link.close,
  };
  return Object.assign(client, { [kInner]: inner });
}
