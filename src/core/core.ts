import type { AdapterCore, ConnectOptions } from "./adapter.ts";
import { GOING_AWAY } from "./close-codes.ts";
import { Connection } from "./connection.ts";
import { WSError } from "./errors.ts";
import { type LazyRequest, validateOrigins } from "./handshake.ts";
import { Heartbeat } from "./heartbeat.ts";
import { composeHooks } from "./hooks.ts";
import { type Limits, resolveLimits } from "./limits.ts";
import { toPayload } from "./payload.ts";
import { textResponse } from "./refusal.ts";
import { Relay } from "./relay.ts";
import { attempt, waitAtMost } from "./timers.ts";
import { checkTopic, Topics } from "./topics.ts";
import type {
  AdapterInstance,
  AdapterOptions,
  ErrorContext,
  Hooks,
  Peer,
  SendOptions,
} from "./types.ts";

/** What one adapter's connections share. */
export class Core implements AdapterCore {
  readonly options: AdapterOptions;
  readonly limits: Limits;
  readonly hooks: Partial<Hooks>;
  readonly instance: AdapterInstance;
  readonly topics = new Topics();
  readonly relay: Relay | undefined;
  /** Upgrading or open. */
  readonly connections = new Set<Connection>();
  readonly heartbeat: Heartbeat;
  /** Ended, but the socket or the `close` hook has not finished. */
  readonly #finishing = new Set<Connection>();
  readonly #reported: Set<string>;
  #shutdown: Promise<void> | undefined;
  #onAllFinished: (() => void) | undefined;

  /** A core that serves for `parent` does not repeat what that has said once. */
  constructor(options: AdapterOptions, parent?: Core) {
    this.#reported = parent ? parent.#reported : new Set();
    validateOrigins(options.allowedOrigins);
    this.options = options;
    this.limits = resolveLimits(options);
    this.hooks = composeHooks(options, options.hooks);
    this.heartbeat = new Heartbeat(this.connections, this.limits.idleTimeout);
    this.relay = options.sync && new Relay(this, options.sync);
    this.instance = {
      peers: this.topics.peers,
      sync: this.relay?.driver,
      publish: (topic, data, given) => this.publish(given?.namespace, topic, data, given),
      close: (code = GOING_AWAY, reason) => (this.#shutdown ??= this.#shutDown(code, reason)),
    };
  }

  get isClosed(): boolean {
    return this.#shutdown !== undefined;
  }

  connect(request: Request | LazyRequest, options: ConnectOptions = {}): Connection {
    return new Connection(this, request, options);
  }

  publish(
    namespace: string | undefined,
    topic: string,
    data: unknown,
    options?: SendOptions,
    skip?: Connection,
  ): void {
    const payload = toPayload(data, options);
    this.topics.deliver(namespace, checkTopic(topic), payload, skip);
    this.relay?.publish(namespace, topic, payload);
  }

  report(error: WSError, stage: ErrorContext["stage"], peer?: Peer): void {
    const { onError } = this.options;
    if (onError) attempt(() => onError(error, { stage, peer }), console.error);
    else console.error(error);
  }

  /** For what a platform cannot do, which would otherwise be said on every call. */
  reportOnce(message: string, stage: ErrorContext["stage"]): void {
    if (this.#reported.has(message)) return;
    this.#reported.add(message);
    this.report(new WSError("UNSUPPORTED", message), stage);
  }

  onEnded(connection: Connection): void {
    this.connections.delete(connection);
    this.#finishing.add(connection);
    if (this.connections.size === 0) this.heartbeat.stop();
  }

  onFinished(connection: Connection): void {
    this.#finishing.delete(connection);
    this.relay?.leave(connection);
    if (this.#finishing.size === 0) this.#onAllFinished?.();
  }

  async #shutDown(code: number, reason?: string): Promise<void> {
    for (const connection of this.connections) {
      connection.refuse(() => textResponse(503, "The server is shutting down"));
      connection.close(code, reason);
    }
    if (this.#finishing.size > 0) {
      const allFinished = new Promise<void>((resolve) => (this.#onAllFinished = resolve));
      await waitAtMost(this.limits.closeTimeout, allFinished);
    }
    for (const connection of this.#finishing) connection.abandon();
    await this.relay?.close();
  }
}
