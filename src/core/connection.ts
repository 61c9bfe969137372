import type { AdapterConnection, ConnectOptions, Transport } from "./adapter.ts";
import { exceeds } from "./bytes.ts";
import * as codes from "./close-codes.ts";
import type { Core } from "./core.ts";
import { DrainWatch } from "./drain.ts";
import { WSError, type WSErrorCode, wrapError } from "./errors.ts";
import type { LazyRequest } from "./handshake.ts";
import { isHeartbeat } from "./heartbeat.ts";
import { HookQueue } from "./hook-queue.ts";
import type { PeerHookName, PeerHooks } from "./hooks.ts";
import { IncomingMessage } from "./message.ts";
import type { Payload } from "./payload.ts";
import type { PeerSocket } from "./peer-socket.ts";
import { CorePeer, kConnection } from "./peer.ts";
import { RateLimit } from "./rate.ts";
import { textResponse } from "./refusal.ts";
import { CLOSED, CLOSING, CONNECTING, OPEN } from "./states.ts";
import { isThenable, type Timer } from "./timers.ts";
import type { CloseDetails, Hooks, Peer, PeerContext, UpgradeRequest } from "./types.ts";
import { decide, type Verdict } from "./upgrade.ts";

/** A backlog this large is followed by a `drain` hook even if the app never looked at it. */
const BACKPRESSURE_BYTES = 16 * 1024;

const UNMEASURED_BACKLOG =
  "This runtime cannot measure a socket's backlog, so maxBufferedAmount does not hold there";

const noSocket: Transport = { native: undefined, bufferedAmount: 0, send() {}, close() {} };

/** One client's life cycle. Adapters report events to it, and its Peer acts through it. */
export class Connection implements AdapterConnection {
  // A delivery reads these four. Side by side, they cost one cache miss.
  readonly core: Core;
  state = CONNECTING;
  transport = noSocket;
  hooks: Partial<Hooks>;

  readonly remoteAddress: string | undefined;
  head: Request | LazyRequest;
  peer: Peer = new CorePeer(this);
  id: string | undefined;
  namespace = "";
  protocol = "";
  topics: Set<string> | undefined;
  topicText = 0;
  silentSweeps = 0;
  pauses = 0;
  /** The app or a limit ended it, and not the other side. */
  isClosedHere = false;
  socketView: PeerSocket | undefined;

  readonly #isWebSocket: boolean;
  #context: PeerContext | undefined;
  #abort: AbortController | undefined;
  #answer: ((verdict: Verdict) => void) | undefined;
  /** First the upgrade's deadline, later the closing handshake's. */
  #deadline: Timer | undefined;
  #queue: HookQueue | undefined;
  #rate: RateLimit | undefined;
  #drain: DrainWatch | undefined;
  #fault: WSError | undefined;
  #isSocketGone = false;
  #isCloseHookDone = false;

  constructor(core: Core, request: Request | LazyRequest, options: ConnectOptions) {
    this.core = core;
    this.head = request;
    this.hooks = core.hooks;
    this.remoteAddress = options.remoteAddress;
    this.#isWebSocket = options.checkHandshake ?? true;
  }

  get request(): UpgradeRequest {
    if ("toRequest" in this.head) {
      // Node keeps a signal that was given to the constructor until some time after collection.
      this.head = Object.defineProperty(this.head.toRequest(), "signal", {
        get: () => this.signal,
      });
    }
    const request = this.head as Request & { context?: PeerContext; [kConnection]?: Connection };
    if (!request[kConnection]) {
      Reflect.defineProperty(request, kConnection, { value: this });
      if (!request.context) Reflect.set(request, "context", this.#context ?? {});
    }
    return request;
  }

  /** The request's own context, so that what a framework's middleware found is kept. */
  get context(): PeerContext {
    return (this.head as UpgradeRequest).context ?? (this.#context ??= {});
  }

  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.state === CLOSED) this.#abort.abort();
    return this.#abort.signal;
  }

  get backlog(): number {
    return this.#isSocketGone ? 0 : (this.transport.bufferedAmount ?? 0);
  }

  /** Messages that still wait are then not handled. A shutdown is no verdict on the peer. */
  get hasRejectedPeer(): boolean {
    return this.isClosedHere && !this.core.isClosed;
  }

  upgrade(): Promise<Verdict> {
    return new Promise((resolve) => {
      if (this.state !== CONNECTING) return resolve(undefined);
      this.#answer = resolve;
      this.core.connections.add(this);
      const timeOut = (): void => this.refuse(() => textResponse(503, "The upgrade timed out"));
      this.#deadline = setTimeout(timeOut, this.core.limits.upgradeTimeout);
      void decide(this, this.#isWebSocket).then((verdict) => {
        if (verdict && "protocol" in verdict) resolve(verdict);
        else this.refuse(() => verdict);
      });
    });
  }

  /** Ends a connection that has not opened, and does nothing to one that has. */
  refuse(answer: () => Response | undefined): void {
    if (this.state !== CONNECTING) return;
    this.state = CLOSED;
    clearTimeout(this.#deadline);
    this.#answer?.(answer());
    this.core.onEnded(this);
    this.core.onFinished(this);
    this.#abort?.abort();
  }

  open(transport: Transport): void {
    if (this.state !== CONNECTING) {
      // It timed out, or the adapter closed, while the engine completed the handshake.
      transport.close(codes.GOING_AWAY, "");
      return;
    }
    this.attach(transport);
    this.#dispatch("open");
  }

  /** Opens with no `open` hook, as for a connection that is restored from storage. */
  attach(transport: Transport): void {
    const { core } = this;
    clearTimeout(this.#deadline);
    this.#deadline = this.#answer = undefined;
    this.transport = transport;
    this.state = OPEN;
    if (core.options.ordered) this.#queue = new HookQueue(this);
    const { maxMessagesPerSecond } = core.limits;
    if (maxMessagesPerSecond < Infinity) this.#rate = new RateLimit(maxMessagesPerSecond);
    core.connections.add(this);
    core.topics.join(this);
    if (transport.bufferedAmount === undefined) core.reportOnce(UNMEASURED_BACKLOG, "hook");
    if (transport.ping) core.heartbeat.start();
  }

  message(data: string | Uint8Array, isBinary: boolean): void {
    if (this.state !== OPEN) return;
    this.silentSweeps = 0;
    if (exceeds(data, this.core.limits.maxPayload)) {
      this.#exceed(codes.TOO_BIG, "MESSAGE_TOO_BIG", "maxPayload");
    } else if (this.#rate && !this.#rate.take()) {
      this.#exceed(codes.POLICY_VIOLATION, "RATE_LIMITED", "maxMessagesPerSecond");
    } else {
      const message = new IncomingMessage(this.peer, data, isBinary);
      this.#dispatch("message", message, data.length);
      this.socketView?.emitMessage(message);
    }
  }

  ping(data: Uint8Array): void {
    this.silentSweeps = 0;
    // The engine queues a pong, so a client that pings and never reads builds a backlog.
    if (this.hasRoom() && this.hooks.ping) this.#dispatch("ping", new Uint8Array(data));
  }

  pong(data: Uint8Array): void {
    this.silentSweeps = 0;
    if (this.state !== OPEN || !this.hooks.pong || isHeartbeat(data)) return;
    this.#dispatch("pong", new Uint8Array(data));
  }

  /** Whether more may be queued. If the backlog is over its limit, this closes the peer. */
  hasRoom(): boolean {
    if (this.state !== OPEN) return false;
    const { transport } = this;
    const { maxBufferedAmount } = this.core.limits;
    if (this.backlog <= maxBufferedAmount) return true;
    // Bytes held back for a batch are not the client's fault.
    transport.flush?.();
    if (this.backlog <= maxBufferedAmount) return true;
    this.overflow();
    return false;
  }

  overflow(): void {
    this.#exceed(codes.TRY_AGAIN_LATER, "BUFFER_OVERFLOW", "maxBufferedAmount");
  }

  send(payload: Payload): boolean {
    if (!this.hasRoom()) return false;
    this.transport.send(payload);
    if (this.hooks.drain && this.backlog > BACKPRESSURE_BYTES) this.watchBacklog();
    return true;
  }

  /** Its hooks hold state in memory alone, which matters where a peer can outlive that. */
  markVolatile(): void {}

  watchBacklog(): DrainWatch {
    return (this.#drain ??= new DrainWatch(this, () => {
      this.#drain = undefined;
      if (this.state === OPEN) this.#dispatch("drain");
    }));
  }

  drain(): void {
    this.#drain?.notify();
  }

  /** Calls nest: reading goes on when each `pause` has had its `resume`. */
  pause(): void {
    if (this.state === OPEN && this.pauses++ === 0) this.transport.pause?.();
  }

  resume(): void {
    if (this.state !== OPEN || --this.pauses > 0) return;
    this.silentSweeps = 0;
    this.transport.resume?.();
  }

  close(code?: number, reason?: string): void {
    if (this.state !== OPEN) return;
    const details = codes.sendableClose(code, reason);
    this.isClosedHere = true;
    this.closing(details.code, details.reason);
    this.transport.close(details.code, details.reason);
  }

  terminate(): void {
    if (this.#isSocketGone) return;
    const wasOpen = this.state === OPEN;
    this.isClosedHere ||= wasOpen;
    this.#end({ code: codes.LOST, reason: "" });
    if (this.transport.terminate) this.transport.terminate();
    else if (wasOpen) this.transport.close(codes.INTERNAL_ERROR, "");
    this.closed();
  }

  /** Stops waiting for the socket and for queued hooks. */
  abandon(): void {
    this.terminate();
    this.#queue?.hurry();
  }

  error(cause: unknown, code?: number): void {
    const errorCode = code === codes.TOO_BIG ? "MESSAGE_TOO_BIG" : "SOCKET_ERROR";
    this.#fault ??= wrapError(errorCode, "The connection failed", cause);
  }

  closing(code: number, reason: string): void {
    if (this.state !== OPEN) return;
    this.#end({ code, reason });
    // The client's answer has to be read.
    if (this.pauses) this.transport.resume?.();
    this.#deadline = setTimeout(() => this.terminate(), this.core.limits.closeTimeout);
  }

  closed(code: number = codes.LOST, reason = ""): void {
    this.refuse(() => new Response(null, { status: 400 }));
    this.#end({ code, reason });
    this.#isSocketGone = true;
    clearTimeout(this.#deadline);
    if (this.#isCloseHookDone) this.core.onFinished(this);
  }

  /** Calls one hook and reports its failure. An async hook gives a promise that never rejects. */
  run(name: PeerHookName, detail: unknown, hooks = this.hooks as PeerHooks): Promise<void> | void {
    try {
      const { peer } = this;
      const result =
        name === "message" ? hooks.message?.(peer, detail) : hooks[name]?.(peer, detail);
      if (isThenable(result)) return this.#follow(result, name, detail);
    } catch (cause) {
      this.#onHookFailed(name, detail, cause);
    }
  }

  /** Gives an error to the `error` hook, or with none to the adapter's `onError`. */
  report(error: WSError): void {
    if (this.hooks.error) void this.run("error", error);
    else this.core.report(error, "hook", this.peer);
  }

  async #follow(result: PromiseLike<unknown>, name: PeerHookName, detail: unknown): Promise<void> {
    try {
      await result;
    } catch (cause) {
      this.#onHookFailed(name, detail, cause);
    }
  }

  #onHookFailed(name: PeerHookName, detail: unknown, cause: unknown): void {
    const error = wrapError("HOOK_FAILED", `The ${name} hook failed`, cause);
    if (name === "open") this.close(codes.INTERNAL_ERROR);
    if (name !== "error") return this.report(error);
    this.core.report(detail as WSError, "hook", this.peer);
    if (cause !== detail) this.core.report(error, "hook", this.peer);
  }

  #dispatch(name: PeerHookName, detail?: unknown, size = 0): void {
    if (!this.#queue) void this.run(name, detail);
    else if (this.#queue.isFull) this.overflow();
    else this.#enqueue(this.#queue, name, detail, size);
  }

  // Its closure would cost every dispatch an allocation.
  #enqueue(queue: HookQueue, name: PeerHookName, detail: unknown, size: number): void {
    const run = (): unknown =>
      name === "message" && this.hasRejectedPeer ? undefined : this.run(name, detail);
    queue.push(run, size);
  }

  #exceed(closeCode: number, errorCode: WSErrorCode, limit: string): void {
    this.#fault ??= new WSError(errorCode, `The peer exceeded ${limit}`);
    this.close(closeCode, `${limit} exceeded`);
  }

  #end(details: CloseDetails): void {
    if (this.state !== OPEN) return;
    this.state = CLOSING;
    this.core.onEnded(this);
    // Engines differ in when they report a close. Hooks hear of it next, but never mid-call.
    queueMicrotask(() => this.#finish(details));
  }

  #finish(details: CloseDetails): void {
    this.state = CLOSED;
    this.core.topics.leave(this);
    this.#drain?.stop();
    this.#abort?.abort();
    this.socketView?.emit("close", details);
    const runCloseHook = async (): Promise<void> => {
      // A client's fault goes to the hook alone: in `onError`, any client could fill the log.
      if (this.#fault) void this.run("error", this.#fault);
      await this.run("close", details);
      this.#isCloseHookDone = true;
      if (this.#isSocketGone) this.core.onFinished(this);
    };
    if (!this.#queue) return void runCloseHook();
    this.#queue.limitPatience(this.core.limits.closeTimeout);
    this.#queue.push(runCloseHook, 0);
  }
}
