import DefaultSocket from "#websocket";
import { EventError } from "../events/error.ts";
import type { ClientOptions, ClientState, ClientUrl, RawData } from "./types.ts";

export interface LinkEvents {
  onOpen(): void;
  onData(data: string | ArrayBuffer): void;
  /** The socket is gone. With `isFinal`, no other will follow. Returns the error to show. */
  onDown(error: EventError, isFinal: boolean): Error | undefined;
  onState(state: ClientState): void;
  /** What to send to a silent server, if anything. */
  probe(): string | undefined;
}

export interface Link {
  state: ClientState;
  send(data: RawData): void;
  update(change: Partial<ClientState>): void;
  reconnect(): void;
  close(code?: number, reason?: string): void;
}

const isRetryable = (code: number): boolean => code !== 1000 && code !== 1008 && code < 4000;

/** Keeps one socket open: it connects, watches for silence, and retries. */
export function createLink(url: ClientUrl, options: ClientOptions, events: LinkEvents): Link {
  const { reconnect, heartbeat, timeout = 10_000 } = options;
  const {
    attempts = Infinity,
    delay = 500,
    maxDelay = 10_000,
    stableAfter = 5000,
    shouldRetry = isRetryable,
  } = reconnect || {};
  const Socket = (options.WebSocket ?? DefaultSocket) as typeof DefaultSocket;
  let socket: WebSocket | undefined;
  /** Changes whenever a socket is given up, which silences what is left of it. */
  let generation = 0;
  let openedAt = 0;
  /** The one pending step: a retry, a deadline or a probe. */
  let timer: ReturnType<typeof setTimeout> | undefined;

  function after(ms: number, step: () => void): void {
    clearTimeout(timer);
    timer = setTimeout(step, ms);
  }

  function giveUpSocket(code?: number, reason?: string): void {
    socket?.close(code, reason);
    socket = undefined;
    generation++;
    clearTimeout(timer);
  }

  function stop(error: EventError, lastError?: Error): void {
    globalThis.removeEventListener?.("online", onOnline);
    link.update({
      status: "closed",
      nextRetryAt: undefined,
      lastError: events.onDown(error, true) ?? lastError,
    });
  }

  function drop(why: string, code = 1006): void {
    const error = new EventError("DISCONNECTED", why);
    const attempt = openedAt && Date.now() - openedAt >= stableAfter ? 0 : link.state.attempt;
    giveUpSocket();
    if (reconnect === false || attempt >= attempts || !shouldRetry(code)) return stop(error, error);
    const wait = Math.min(delay * 2 ** Math.min(attempt, 30), maxDelay) * (1 - Math.random() / 2);
    events.onDown(error, false);
    after(wait, () => connect({}));
    link.update({
      status: "reconnecting",
      attempt: attempt + 1,
      nextRetryAt: Date.now() + wait,
      lastError: error,
    });
  }

  function awaitTraffic(): void {
    clearTimeout(timer);
    if (heartbeat !== false) after(heartbeat?.interval ?? 25_000, probe);
  }

  function probe(): void {
    const message = heartbeat !== false && (heartbeat?.message ?? events.probe());
    if (!message) return awaitTraffic();
    socket!.send(message);
    after(timeout, () => drop("The server stopped answering"));
  }

  function onOnline(): void {
    if (link.state.status === "open") probe();
    else connect({});
  }

  function connect(change: Partial<ClientState>): void {
    giveUpSocket();
    const own = generation;
    openedAt = 0;
    after(timeout, () => drop("Connecting timed out"));
    globalThis.addEventListener?.("online", onOnline);
    open(own).catch((error: unknown) => own === generation && drop(String(error)));
    link.update({ ...change, nextRetryAt: undefined });
  }

  async function open(own: number): Promise<void> {
    const address = String(await (typeof url === "function" ? url() : url));
    if (own !== generation) return;
    socket = new Socket(address, options.protocols);
    socket.binaryType = "arraybuffer";
    socket.onerror = () => {};
    socket.onopen = () => {
      if (own !== generation) return;
      openedAt = Date.now();
      awaitTraffic();
      events.onOpen();
      link.update({ status: "open" });
    };
    socket.onmessage = ({ data }) => {
      if (own !== generation) return;
      awaitTraffic();
      events.onData(data);
    };
    socket.onclose = ({ code, reason }) => {
      if (own === generation) drop(`Closed with ${code} ${reason}`.trim(), code);
    };
  }

  const link: Link = {
    state: { status: "connecting", attempt: 0, nextRetryAt: undefined, lastError: undefined },
    send: (data) => socket!.send(data),
    update(change) {
      link.state = { ...link.state, ...change };
      events.onState(link.state);
    },
    reconnect() {
      events.onDown(new EventError("DISCONNECTED", "The client is reconnecting"), false);
      connect({ status: "connecting", attempt: 0 });
    },
    close(code = 1000, reason) {
      giveUpSocket(code, reason);
      stop(new EventError("CLOSED", "The client is closed"));
    },
  };
  connect({});
  return link;
}
