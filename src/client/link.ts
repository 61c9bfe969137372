import { EventError } from "../events/error.ts";
import { closeSocket, openSocket, progressOf, type Socket, statusIn } from "./socket.ts";
import type { ClientOptions, ClientState, ClientUrl, RawData } from "./types.ts";

export type Send = (data: RawData) => void;

export interface LinkEvents {
  /** The link counts as open when this is done. `send` belongs to this socket alone. */
  prepare(send: Send): unknown;
  /** Messages can be sent, or can be again. */
  onReady(isNewSocket: boolean): void;
  onData(data: string | ArrayBuffer): void;
  /** The socket is gone. With `isFinal`, no other will follow. Returns the error to show. */
  onDown(error: EventError, isFinal: boolean): Error | undefined;
  onState(state: ClientState): void;
  /** What to send to a silent server, if anything. */
  probe(): string | undefined;
}

export interface Link {
  state: ClientState;
  /** Makes the first connection, unless there has been one. */
  start(): void;
  /** Whether a message sent now can be expected to arrive. */
  isUsable(): boolean;
  send: Send;
  update(change: Partial<ClientState>): void;
  reconnect(): void;
  close(code?: number, reason?: string): void;
}

export const FIRST_STATE: ClientState = {
  status: "connecting",
  attempt: 0,
  nextRetryAt: undefined,
  lastError: undefined,
};

/** A timer this late means that the machine slept. A hidden tab's may be late by a minute. */
const SLEPT_MS = 65_000;

const isRetryable = (code: number): boolean => code !== 1000 && code !== 1008 && code < 4000;

/** Timers fire at once when given more than 32 bits hold. */
export const startTimer = (
  step: () => void,
  ms: number,
): ReturnType<typeof setTimeout> | undefined =>
  ms < Infinity ? setTimeout(step, Math.min(ms, 2 ** 31 - 1)) : undefined;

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
  const { interval = 25_000, message: ownProbe } = heartbeat || {};
  let socket: Socket | undefined;
  /** Changes whenever a socket is given up, which silences what is left of it. */
  let generation = 0;
  let openedAt = 0;
  /** The one pending step: a retry, a deadline or a probe. */
  let timer: ReturnType<typeof startTimer>;
  let dueAt = 0;
  /** The link may have died unseen, so messages wait for a probe's answer. */
  let isInDoubt = false;

  function after(ms: number, step: () => void): void {
    clearTimeout(timer);
    dueAt = Date.now() + ms;
    timer = startTimer(step, ms);
  }

  function giveUpSocket(code?: number, reason?: string): void {
    generation++;
    closeSocket(socket, code, reason);
    socket = undefined;
    isInDoubt = false;
    clearTimeout(timer);
  }

  function stop(error: EventError, change?: Partial<ClientState>): void {
    globalThis.removeEventListener?.("online", onOnline);
    link.state = { ...link.state, ...change, status: "closed", nextRetryAt: undefined };
    link.update({ lastError: events.onDown(error, true) ?? change?.lastError });
  }

  function drop(
    why: string,
    closeCode = 1006,
    httpStatus?: number,
    isFinal = reconnect === false,
  ): void {
    const lastError = new EventError("DISCONNECTED", why);
    const ending = { lastError, closeCode, httpStatus };
    const attempt = openedAt && Date.now() - openedAt >= stableAfter ? 0 : link.state.attempt;
    giveUpSocket();
    if (isFinal || attempt >= attempts || !shouldRetry(closeCode, httpStatus))
      return stop(lastError, ending);
    const wait = Math.min(delay * 2 ** Math.min(attempt, 30), maxDelay) * (1 - Math.random() / 2);
    events.onDown(lastError, false);
    after(wait, connect);
    link.update({ ...ending, status: "reconnecting", attempt: attempt + 1, nextRetryAt: dueAt });
  }

  function awaitTraffic(): void {
    after(interval, probe);
    if (!isInDoubt) return;
    isInDoubt = false;
    events.onReady(false);
  }

  function probe(): void {
    const lateness = Date.now() - dueAt;
    if (lateness > SLEPT_MS) return link.reconnect();
    const message = heartbeat !== false && !socket!.isOneWay && (ownProbe ?? events.probe());
    if (!message) return awaitTraffic();
    const before = progressOf(socket!);
    isInDoubt = lateness > 1000 && timeout < Infinity;
    socket!.send(message);
    after(timeout, () =>
      progressOf(socket!) > before ? awaitTraffic() : drop("The server stopped answering"),
    );
  }

  function onOnline(): void {
    if (link.state.status === "open") probe();
    else connect();
  }

  function connect(change?: Partial<ClientState>): void {
    giveUpSocket();
    const own = generation;
    openedAt = 0;
    after(timeout, () => drop("Connecting timed out"));
    globalThis.addEventListener?.("online", onOnline);
    open(own).catch((error: unknown) => own === generation && drop(String(error)));
    link.update({ ...change, nextRetryAt: undefined });
  }

  async function open(own: number): Promise<void> {
    const isCurrent = (): boolean => own === generation;
    const address = String(await (typeof url === "function" ? url() : url));
    if (!isCurrent()) return;
    try {
      socket = openSocket(address, options);
    } catch (error) {
      // The same bad URL would only fail again.
      return drop(String(error), 1006, undefined, typeof url !== "function" || undefined);
    }
    let status: number | undefined;
    socket.binaryType = "arraybuffer";
    socket.onerror = (event) => (status = statusIn(event as ErrorEvent));
    socket.onmessage = ({ data }) => {
      if (!isCurrent()) return;
      if (link.state.status === "open") awaitTraffic();
      events.onData(data);
    };
    socket.onclose = ({ code, reason }) => {
      if (isCurrent()) drop(`Closed with ${status ?? code} ${reason ?? ""}`.trim(), code, status);
    };
    const send: Send = (data) => {
      if (!isCurrent()) throw new EventError("DISCONNECTED", "The link has dropped");
      socket!.send(data);
    };
    const onPrepared = (): void => {
      if (!isCurrent()) return;
      awaitTraffic();
      link.state = { ...link.state, status: "open" };
      events.onReady(true);
      link.update({});
    };
    socket.onopen = async () => {
      if (!isCurrent()) return;
      openedAt = Date.now();
      try {
        const preparing = events.prepare(send);
        if (preparing) await preparing;
      } catch (error) {
        if (isCurrent()) drop(String(error));
      }
      onPrepared();
    };
  }

  const isOpen = (): boolean => link.state.status === "open" && !(socket!.readyState > 1);

  const link: Link = {
    state: FIRST_STATE,
    start: () => generation || connect(),
    isUsable() {
      if (isOpen() && Date.now() > dueAt + 1000) probe();
      return isOpen() && !isInDoubt;
    },
    send: (data) => socket!.send(data),
    update(change) {
      link.state = { ...link.state, ...change };
      events.onState(link.state);
    },
    reconnect() {
      events.onDown(new EventError("DISCONNECTED", "The link has dropped"), false);
      connect({ status: "connecting", attempt: 0 });
    },
    close(code = 1000, reason) {
      giveUpSocket(code, reason);
      stop(new EventError("CLOSED", "The client is closed"));
    },
  };
  return link;
}
