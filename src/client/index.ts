import { EventError } from "../events/error.ts";
import { PROBE } from "../events/probe.ts";
import type { EventDefinitions } from "../events/types.ts";
import { createLink } from "./link.ts";
import type {
  Client,
  ClientOptions,
  ClientState,
  ClientUrl,
  RawData,
  RequestOptions,
} from "./types.ts";

export { EventError };
export type { Client, ClientOptions, ClientState, RequestOptions } from "./types.ts";

/** A message that has not been sent, or a request that has not been answered. */
interface Outgoing {
  data: RawData;
  settle?(error?: unknown, reply?: unknown): void;
}

type Listener = (value: never) => void;

const STATE = Symbol();
const RAW = Symbol();

/** The caller may reuse a buffer, and a view would hold on to all of one. */
function ownData(data: RawData): RawData {
  if (!ArrayBuffer.isView(data)) return data instanceof ArrayBuffer ? data.slice(0) : data;
  return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice();
}

/** A WebSocket client that reconnects. Give it `typeof yourEvents` for typed events. */
export function createClient<
  E extends { definitions: EventDefinitions } = { definitions: EventDefinitions },
>(url: ClientUrl, options: ClientOptions = {}): Client<E["definitions"]> {
  const { timeout: defaultTimeout = 10_000, maxQueued = 1000 } = options;
  const listeners = new Map<unknown, Set<Listener>>();
  const queue = new Set<Outgoing>();
  const requests = new Map<number, Outgoing>();
  let lastId = 0;
  /** Until the app uses events, the server may be one that does not speak them. */
  let usesEvents = false;

  function listen(key: unknown, listener: Listener): () => void {
    const group = listeners.get(key) ?? new Set();
    listeners.set(key, group.add(listener));
    return () => void group.delete(listener);
  }

  function notify(key: unknown, value: unknown): void {
    for (const listener of new Set(listeners.get(key))) {
      try {
        listener(value as never);
      } catch (error) {
        console.error(error);
      }
    }
  }

  function post(outgoing: Outgoing): void {
    const { status } = link.state;
    if (status === "open") return link.send(outgoing.data);
    if (status === "closed") throw new EventError("CLOSED", "The client is closed");
    if (queue.size >= maxQueued)
      throw new EventError("QUEUE_FULL", `${maxQueued} messages are already waiting`);
    outgoing.data = ownData(outgoing.data);
    queue.add(outgoing);
  }

  function encode(name: string, data: unknown, id?: number): string {
    usesEvents = true;
    return JSON.stringify({ id, name, data });
  }

  function onEvent(text: string): void {
    try {
      const { id, name, data, error } = JSON.parse(text);
      const failure = error && new EventError(error.code, error.message);
      if (name !== undefined) notify(name, data);
      else if (id !== undefined) requests.get(id)?.settle!(failure, data);
      else if (failure) link.update({ lastError: failure });
    } catch {
      // It is not an event. `onMessage` has had it.
    }
  }

  const link = createLink(url, options, {
    onState: (state: ClientState) => notify(STATE, state),
    probe: () => (usesEvents ? PROBE : undefined),
    onOpen() {
      for (const { data } of queue) link.send(data);
      queue.clear();
    },
    onData(data) {
      notify(RAW, data);
      if (usesEvents && typeof data === "string") onEvent(data);
    },
    onDown(error, isFinal) {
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

  return {
    getState: () => link.state,
    subscribe: (listener) => listen(STATE, listener),
    onMessage: (listener) => listen(RAW, listener),
    send: (data) => post({ data }),
    reconnect: link.reconnect,
    close: link.close,
    on(name, listener) {
      usesEvents = true;
      return listen(name, listener);
    },
    emit: (name: string, data?: unknown) => post({ data: encode(name, data) }),
    request: (
      name: string,
      data?: unknown,
      { timeout = defaultTimeout, signal }: RequestOptions = {},
    ) =>
      new Promise<never>((resolve, reject) => {
        signal?.throwIfAborted();
        const id = ++lastId;
        const request: Outgoing = { data: encode(name, data, id), settle };
        post(request);
        const onAbort = (): void => settle(signal!.reason);
        const timer = setTimeout(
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
