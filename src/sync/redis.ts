import type { SyncAdapter } from "../core/index.ts";
import { invalidOption } from "../support/options.ts";
import type { DriverOptions, Link, LinkEvents } from "./broker.ts";
import { createDriver } from "./driver.ts";

/** A client of ioredis or of node-redis. */
export interface RedisClientLike {
  publish(channel: string, message: string): unknown;
  duplicate(): unknown;
}

export interface RedisOptions extends DriverOptions {
  /** It publishes, and stays yours. Listening takes a duplicate of it. */
  client: RedisClientLike;
  /** Found from the client by default. */
  connector?: "ioredis" | "node-redis";
  /** Hear only the namespaces that have peers here. All instances must agree on this. */
  perNamespace?: boolean;
}

interface Subscriber {
  status?: string;
  isReady?: boolean;
  isOpen?: boolean;
  on(event: string, listener: (...args: string[]) => void): unknown;
  connect(): Promise<unknown>;
  subscribe(channels: string[], listener?: (text: string) => void): Promise<unknown>;
  unsubscribe(channels: string[]): Promise<unknown>;
  destroy?(): unknown;
  disconnect(): unknown;
}

export function redis(options: RedisOptions): SyncAdapter {
  const { client, channel, perNamespace } = options;
  if (typeof client?.duplicate !== "function") throw invalidOption("client", "a Redis client");
  const connector = options.connector ?? ("pSubscribe" in client ? "node-redis" : "ioredis");
  const link = connector === "ioredis" ? ioredisLink : nodeRedisLink;
  // JSON keeps names apart that UTF-8 or a separator would merge.
  const channelFor = (namespace: string): string =>
    namespace === "" ? channel : `${channel}:${JSON.stringify(namespace)}`;

  return createDriver(options, () => ({
    connect: (events) => link(client.duplicate() as Subscriber, events),
    canSend: () => !isReconnecting(client as Partial<Subscriber>),
    send: (name, text) => client.publish(name, text),
    channelFor: perNamespace ? channelFor : undefined,
  }));
}

/** Meanwhile the client would queue commands with no limit. One that has ended fails them. */
function isReconnecting({ status, isReady, isOpen }: Partial<Subscriber>): boolean {
  return status ? !["ready", "wait", "end"].includes(status) : Boolean(isOpen && !isReady);
}

function ioredisLink(subscriber: Subscriber, { onText, onLost }: LinkEvents): Link {
  const ready = new Promise((resolve, reject) => {
    subscriber.on("ready", resolve);
    subscriber.on("close", () => reject(new Error("the connection to Redis closed")));
  });
  ready.catch(onLost);
  subscriber.on("error", onLost);
  subscriber.on("close", () => onLost(new Error("the connection to Redis closed")));
  subscriber.on("message", (_channel, text) => onText(text!));
  if (subscriber.status === "wait") subscriber.connect().catch(onLost);
  return {
    listen: (channels) => ready.then(() => subscriber.subscribe(channels)),
    unlisten: (channels) => subscriber.unsubscribe(channels),
    close: () => subscriber.disconnect(),
  };
}

function nodeRedisLink(subscriber: Subscriber, { onText, onLost }: LinkEvents): Link {
  subscriber.on("error", onLost);
  const ready = subscriber.connect();
  ready.catch(onLost);
  return {
    listen: (channels) => ready.then(() => subscriber.subscribe(channels, onText)),
    unlisten: (channels) => subscriber.unsubscribe(channels),
    close: () => (subscriber.destroy ? subscriber.destroy() : subscriber.disconnect()),
  };
}
