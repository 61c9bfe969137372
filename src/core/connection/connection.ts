import { exceeds } from "../../support/bytes.ts";
import {
  GOING_AWAY,
  INTERNAL_ERROR,
  LOST,
  POLICY_VIOLATION,
  sendableClose,
  TOO_BIG,
  TRY_AGAIN_LATER,
} from "../../support/close-codes.ts";
import { wrapError, WSError, type WSErrorCode } from "../../support/errors.ts";
import { textResponse } from "../../support/responses.ts";
import { CLOSED, CLOSING, CONNECTING, OPEN } from "../../support/states.ts";
import { deferHere, type Timer } from "../../support/timers.ts";
import type { CloseDetails } from "../../support/types.ts";
import { HookQueue } from "../hooks/queue.ts";
import { HookRunner } from "../hooks/runner.ts";
import { defaultLimits } from "../limits.ts";
import { IncomingMessage } from "../messages/incoming.ts";
import type { Hooks, PeerHookName, PeerHooks } from "../types/hooks.ts";
import type { InternalConnection, InternalConnectOptions, Keeper } from "../types/internal.ts";
import type { LazyRequest, Transport } from "../types/seam.ts";
import { Caller } from "../upgrade/caller.ts";
import type { Verdict } from "../upgrade/negotiate.ts";
import { PendingUpgrade } from "../upgrade/pending.ts";
import { isHeartbeat, type Monitored } from "./heartbeat.ts";
import type { Host } from "./host.ts";
import { CorePeer, type PeerOwner } from "./peer.ts";
import { RateLimit } from "./rate.ts";
import type { Registered } from "./registry.ts";
import { noSocket, Sender } from "./sender.ts";

const UNMEASURED_BACKLOG =
  "This runtime cannot measure a socket's backlog, so maxBufferedAmount does not hold there";

function canPause({ pause, canPause }: Transport): boolean {
  return pause !== undefined && canPause !== false;
}

/** One client's life cycle. Its adapter reports events to it, and its Peer acts through it. */
export class Connection implements InternalConnection, PeerOwner, Monitored, Registered {
  readonly core: Host;
  readonly caller: Caller;
  readonly keeper: Keeper | undefined;
  readonly peer: CorePeer = new CorePeer(this);
  readonly sender: Sender;
  readonly #isWebSocket: boolean;
  #state = CONNECTING;
  #transport = noSocket;
  #pending: PendingUpgrade | undefined;
  /** From the opening on. */
  #runner!: HookRunner;
  #onEnded!: (details: CloseDetails) => void;
  #rate: RateLimit | undefined;
  #closeDeadline: Timer | undefined;
  #fault: WSError | undefined;
  #pauses = 0;
  #wasHeard = false;
  #wasClosedHere = false;
  #isSocketGone = false;
  #isCloseHookDone = false;

  constructor(core: Host, request: Request | LazyRequest, options: InternalConnectOptions) {
    this.core = core;
    this.caller = new Caller(this, request, core.hooks, options.remoteAddress);
    this.sender = new Sender(this, core.limits.maxBufferedAmount);
    this.keeper = options.keeper;
    this.#isWebSocket = options.checkHandshake ?? true;
  }

  get state(): number {
    return this.#state;
  }

  get transport(): Transport {
    return this.#transport;
  }

  get isPaused(): boolean {
    return this.#pauses > 0 && canPause(this.#transport);
  }

  get wasClosedHere(): boolean {
    return this.#wasClosedHere;
  }

  get hasRejectedPeer(): boolean {
    return this.#wasClosedHere && !this.core.isClosed;
  }

  get hasCalledCloseHook(): boolean {
    return this.#runner.hasCalledClose;
  }

  // Opening

  upgrade(): Promise<Verdict> {
    if (this.#state !== CONNECTING) return Promise.resolve(undefined);
    this.core.registry.add(this);
    const pending = (this.#pending = new PendingUpgrade(this.core.limits.upgradeTimeout, () =>
      this.#endUnopened(),
    ));
    return pending.start(this.core, this.caller, this.#isWebSocket);
  }

  open(transport: Transport): void {
    // It timed out, or the adapter closed, while the engine completed the handshake.
    if (this.#state !== CONNECTING) return transport.close(GOING_AWAY, "");
    this.#attach(transport);
    this.#runner.dispatch("open");
  }

  restore(transport: Transport, saved: { id: string; topics: string[] }): void {
    this.#attach(transport);
    CorePeer.restore(this.peer, saved);
  }

  #attach(transport: Transport): void {
    const { core } = this;
    this.#pending?.complete();
    this.#pending = undefined;
    this.#transport = transport;
    this.sender.open(transport);
    this.#state = OPEN;
    this.#runner = new HookRunner(
      this,
      this.caller.hooks,
      core.options.ordered ? this.#newQueue() : undefined,
    );
    // Whoever ends it or fills its backlog, its hooks must not run in their AsyncLocalStorage.
    this.#onEnded = deferHere((details) => this.#tellApp(details));
    this.#armDrainHook();
    const { maxMessagesPerSecond } = core.limits;
    if (maxMessagesPerSecond < Infinity) {
      this.#rate = new RateLimit(maxMessagesPerSecond, core.stalls);
      // Its timer would keep a Durable Object awake.
      if (!this.keeper) core.stalls.start();
    }
    core.registry.add(this);
    core.registry.list(this.peer);
    if (transport.bufferedAmount === undefined) core.reportUnsupported(UNMEASURED_BACKLOG, "hook");
    if (transport.ping) core.heartbeat.add(this);
  }

  // Hooks

  useHooks(hooks: Partial<Hooks>): void {
    this.#runner.use(hooks);
    this.#armDrainHook();
  }

  #armDrainHook(): void {
    if (!this.#runner.has("drain")) return;
    this.sender.callWhenDrained(
      deferHere(() => {
        this.#armDrainHook();
        if (this.#state === OPEN) this.#runner.dispatch("drain");
      }),
    );
  }

  runHook(name: PeerHookName, detail: unknown, owner: PeerHooks): Promise<void> | void {
    return this.#runner.run(name, detail, owner);
  }

  report(error: WSError): void {
    if (this.#runner) this.#runner.report(error);
    else this.core.report(error, "upgrade");
  }

  createQueue(): HookQueue {
    const queue = this.#newQueue();
    this.#runner.closeAfter(queue);
    return queue;
  }

  #newQueue(): HookQueue {
    // A paused engine still hands over the rest of its last read, whatever the limit is.
    const floor = canPause(this.#transport) ? defaultLimits.maxBufferedAmount : 0;
    return new HookQueue(this, Math.max(this.core.limits.maxBufferedAmount, floor));
  }

  // Receiving

  message(data: string | Uint8Array, isBinary: boolean): void {
    if (this.#state !== OPEN) return;
    this.#wasHeard = true;
    if (exceeds(data, this.core.limits.maxPayload)) {
      this.#closeForLimit(TOO_BIG, "MESSAGE_TOO_BIG", "maxPayload");
    } else if (this.#rate && !this.#rate.take(this.isPaused)) {
      this.#closeForLimit(POLICY_VIOLATION, "RATE_LIMITED", "maxMessagesPerSecond");
    } else {
      const message = new IncomingMessage(this.peer, data, isBinary);
      this.#runner.dispatch("message", message, data.length);
      CorePeer.socketViewOf(this.peer)?.emitMessage(message);
    }
  }

  ping(data: Uint8Array): void {
    this.#wasHeard = true;
    // The engine queues a pong, so a client that pings and never reads builds a backlog.
    if (this.sender.hasRoom() && this.#runner.has("ping"))
      this.#runner.dispatch("ping", new Uint8Array(data));
  }

  pong(data: Uint8Array): void {
    this.#wasHeard = true;
    if (this.#state !== OPEN || !this.#runner.has("pong") || isHeartbeat(data)) return;
    this.#runner.dispatch("pong", new Uint8Array(data));
  }

  pause(): void {
    if (this.#state !== OPEN || this.#pauses++ > 0) return;
    this.#rate?.refill(false);
    this.#transport.pause?.();
  }

  resume(): void {
    if (this.#state !== OPEN || --this.#pauses > 0) return;
    this.#wasHeard = true;
    this.#rate?.refill(canPause(this.#transport));
    this.#transport.resume?.();
  }

  wasHeard(): boolean {
    const wasHeard = this.#wasHeard;
    this.#wasHeard = false;
    return wasHeard;
  }

  isMoving(): boolean {
    return this.#transport.isMoving?.() ?? false;
  }

  isBacklogged(): boolean {
    this.#transport.flush?.();
    return this.sender.backlog > 0;
  }

  // Sending

  sendPing(data: Uint8Array): void {
    if (this.#transport.ping) this.#transport.ping(data);
    else this.core.reportUnsupported("This runtime cannot send pings", "hook");
  }

  drain(): void {
    this.sender.onProgress();
  }

  // Ending: what this side decides, then what the engine reports

  sendClose(code?: number, reason?: string): void {
    if (this.#state !== OPEN) return;
    const details = sendableClose(code, reason);
    this.#wasClosedHere = true;
    this.closing(details.code, details.reason);
    this.#transport.close(details.code, details.reason);
  }

  closeForOverflow(): void {
    this.#closeForLimit(TRY_AGAIN_LATER, "BUFFER_OVERFLOW", "maxBufferedAmount");
  }

  #closeForLimit(closeCode: number, errorCode: WSErrorCode, limit: string): void {
    this.#fault ??= new WSError(errorCode, `The peer exceeded ${limit}`);
    this.sendClose(closeCode, `${limit} exceeded`);
  }

  cut(): void {
    if (this.#isSocketGone) return;
    const wasOpen = this.#state === OPEN;
    this.#wasClosedHere ||= wasOpen;
    this.#stopServing({ code: LOST, reason: "" });
    if (this.#transport.terminate) this.#transport.terminate();
    else if (wasOpen) this.#transport.close(INTERNAL_ERROR, "");
    this.closed();
  }

  shutDown(code: number, reason?: string): void {
    this.#pending?.refuse(textResponse(503, "The server is shutting down"));
    this.sendClose(code, reason);
  }

  stopWaiting(): void {
    this.cut();
    this.#runner.hurry();
  }

  error(cause: unknown, code?: number): void {
    const errorCode = code === TOO_BIG ? "MESSAGE_TOO_BIG" : "SOCKET_ERROR";
    this.#fault ??= wrapError(errorCode, "The connection failed", cause);
  }

  closing(code: number, reason: string): void {
    if (this.#state !== OPEN) return;
    this.#stopServing({ code, reason });
    // The client's answer has to be read.
    if (this.#pauses) this.#transport.resume?.();
    this.#closeDeadline = setTimeout(() => this.cut(), this.core.limits.closeTimeout);
  }

  closed(code: number = LOST, reason = ""): void {
    if (this.#pending) this.#pending.refuse(new Response(null, { status: 400 }));
    else if (this.#state === CONNECTING) this.#endUnopened();
    this.#stopServing({ code, reason });
    this.#isSocketGone = true;
    this.sender.detach();
    clearTimeout(this.#closeDeadline);
    if (this.#isCloseHookDone) this.#unregister();
  }

  #endUnopened(): void {
    this.#state = CLOSED;
    this.#pending = undefined;
    this.#unregister();
    this.caller.markGone();
  }

  #stopServing(details: CloseDetails): void {
    if (this.#state !== OPEN) return;
    this.keeper?.markEnded();
    this.#state = CLOSING;
    this.sender.close();
    this.core.registry.markClosing(this);
    this.core.heartbeat.remove(this);
    // Engines differ in when they report a close. Hooks hear of it next, but never mid-call.
    this.#onEnded(details);
  }

  #tellApp(details: CloseDetails): void {
    this.#state = CLOSED;
    CorePeer.leaveTopics(this.peer);
    this.core.registry.unlist(this.peer);
    this.sender.stopWatching();
    this.caller.markGone();
    CorePeer.socketViewOf(this.peer)?.emit("close", details);
    this.#runner.dispatchClose(details, this.#fault, this.core.limits.closeTimeout, () => {
      this.#isCloseHookDone = true;
      if (this.#isSocketGone) this.#unregister();
    });
  }

  #unregister(): void {
    this.core.leaveRelay(this.caller);
    this.core.registry.forget(this);
    if (this.core.connections.size === 0) this.core.stalls.stop();
  }
}
