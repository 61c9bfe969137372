import { GOING_AWAY } from "../support/close-codes.ts";
import { WSError } from "../support/errors.ts";
import { attempt } from "../support/timers.ts";
import { Connection } from "./connection/connection.ts";
import { Heartbeat } from "./connection/heartbeat.ts";
import type { Host } from "./connection/host.ts";
import { StallWatch } from "./connection/rate.ts";
import { Registry } from "./connection/registry.ts";
import { LARGE_SHARE } from "./connection/sender.ts";
import { composeHooks } from "./hooks/compose.ts";
import { resolveLimits } from "./limits.ts";
import { toPayload } from "./messages/payload.ts";
import { Mirrors } from "./pubsub/mirrors.ts";
import { Relay } from "./pubsub/relay.ts";
import type { Subscriber } from "./pubsub/subscriber.ts";
import { checkTopic, Topics } from "./pubsub/topics.ts";
import type { Hooks } from "./types/hooks.ts";
import type { InternalConnectOptions, InternalCore } from "./types/internal.ts";
import type { AdapterInstance, AdapterOptions, ErrorContext, Limits } from "./types/options.ts";
import type { Peer, SendOptions } from "./types/peer.ts";
import type { LazyRequest } from "./types/seam.ts";
import { Caller } from "./upgrade/caller.ts";
import { validateOrigins } from "./upgrade/handshake.ts";

/** Wires one adapter's shared parts together. */
class Core implements Host {
  readonly options: AdapterOptions;
  readonly limits: Limits;
  readonly hooks: Partial<Hooks>;
  readonly instance: AdapterInstance;
  readonly registry = new Registry();
  readonly topics: Topics;
  readonly stalls = new StallWatch();
  readonly heartbeat: Heartbeat;
  readonly #relay: Relay | undefined;
  readonly #reported: Set<string>;
  #shutdown: Promise<void> | undefined;

  constructor(options: AdapterOptions, reported = new Set<string>()) {
    validateOrigins(options.allowedOrigins);
    this.options = options;
    this.limits = resolveLimits(options);
    this.hooks = composeHooks(options, options.hooks);
    this.heartbeat = new Heartbeat(this.limits.idleTimeout);
    this.topics = new Topics(new Mirrors(this.limits.maxBufferedAmount / LARGE_SHARE));
    this.#reported = reported;
    this.#relay =
      options.sync &&
      new Relay(options.sync, {
        deliver: (namespace, topic, payload) => this.topics.deliver(namespace, topic, payload),
        report: (error, stage) => this.report(error, stage),
      });
    this.instance = {
      peers: this.registry.peers,
      sync: this.#relay?.driver,
      publish: (topic, data, given) => this.publish(given?.namespace, topic, data, given),
      close: (code = GOING_AWAY, reason) => (this.#shutdown ??= this.#shutDown(code, reason)),
    };
  }

  get isClosed(): boolean {
    return this.#shutdown !== undefined;
  }

  get connections(): InternalCore["connections"] {
    return this.registry.active;
  }

  get isOverfull(): boolean {
    return this.connections.size > this.limits.maxPeers;
  }

  connect(request: Request | LazyRequest, options: InternalConnectOptions = {}): Connection {
    return new Connection(this, request, options);
  }

  createSibling(options: AdapterOptions): InternalCore {
    return new Core(options, this.#reported);
  }

  publish(
    namespace: string | undefined,
    topic: string,
    data: unknown,
    options?: SendOptions,
    skip?: Subscriber,
  ): void {
    const payload = toPayload(data, options);
    this.topics.deliver(namespace, checkTopic(topic), payload, skip);
    this.#relay?.publish(namespace, topic, payload);
  }

  joinRelay(caller: Caller): Promise<void> | undefined {
    return this.#relay?.join(caller);
  }

  leaveRelay(caller: Caller): void {
    this.#relay?.leave(caller);
  }

  report(error: WSError, stage: ErrorContext["stage"], peer?: Peer): void {
    const { onError } = this.options;
    if (onError) attempt(() => onError(error, { stage, peer }), console.error);
    else console.error(error);
  }

  reportUnsupported(message: string, stage: ErrorContext["stage"]): void {
    if (this.#reported.has(message)) return;
    this.#reported.add(message);
    this.report(new WSError("UNSUPPORTED", message), stage);
  }

  async #shutDown(code: number, reason?: string): Promise<void> {
    await this.registry.shutDown(code, reason, this.limits.closeTimeout);
    await this.#relay?.close(this.limits.closeTimeout);
  }
}

export function createCore(options: AdapterOptions): InternalCore {
  return new Core(options);
}
