import type { SyncAdapter } from "../core/index.ts";
import { invalidOption } from "../support/options.ts";
import type { MaybePromise } from "../support/types.ts";
import type { Broker, DriverOptions } from "./broker.ts";
import { createDriver } from "./driver.ts";
import { isCluster, pickNode } from "./redis-cluster.ts";
import {
  type Connector,
  connectorOf,
  openDuplicate,
  type RedisConnection,
  type RedisHandle,
} from "./redis-connection.ts";

/** What `duplicate` gives: a connection that can listen. */
export interface RedisSubscriberLike {
  subscribe(...args: never[]): unknown;
  unsubscribe(...args: never[]): unknown;
}

type Subscriber = RedisSubscriberLike & ({ on(...args: never[]): unknown } | { onclose: unknown });

/** A client of ioredis, of node-redis or of Bun, for one server, a Cluster or Sentinel. */
export interface RedisClientLike {
  publish(channel: string, message: string): unknown;
  duplicate(): MaybePromise<Subscriber>;
}

export interface RedisOptions extends DriverOptions {
  /** It publishes, and stays yours. Listening takes a duplicate of it. */
  client: RedisClientLike;
  /** Found from the client by default. */
  connector?: Connector;
  /** Hear only the namespaces that have peers here. All instances must agree on this. */
  perNamespace?: boolean;
}

/** By default Redis drops every subscriber that is sent 32 MB at once. */
const MAX_ENVELOPE_SIZE = 24 * 1024 * 1024;

export function redis(options: RedisOptions): SyncAdapter {
  const { channel, perNamespace } = options;
  const client = options.client as RedisHandle;
  if (typeof client?.duplicate !== "function" || typeof client.publish !== "function")
    throw invalidOption("client", "a Redis client that has publish() and duplicate()");
  const connector = options.connector ?? connectorOf(client);
  // JSON keeps names apart that UTF-8 or a separator would merge.
  const channelFor = (namespace: string): string =>
    namespace === "" ? channel : `${channel}:${JSON.stringify(namespace)}`;

  return createDriver(options, (): Broker => {
    let turn = Math.floor(Math.random() * 1000);
    /** The app's client cannot be pinned to a node, nor replaced once it has gone silent. */
    let needsOwnSender = isCluster(client);
    let ownSender: RedisConnection | undefined;
    return {
      async connect(events) {
        const origin = isCluster(client) ? await pickNode(client, turn++) : client;
        const listener = await openDuplicate(origin, connector, events);
        if (!needsOwnSender) return listener;
        const sender = await openDuplicate(origin, connector, events).catch((error: unknown) => {
          listener.close();
          throw error;
        });
        return {
          ...listener,
          async listen(channels) {
            await listener.listen(channels);
            ownSender = sender;
          },
          close() {
            if (ownSender === sender) ownSender = undefined;
            return Promise.all([listener.close(), sender.close()]);
          },
        };
      },
      canSend: () => (needsOwnSender ? ownSender !== undefined : !isReconnecting(client)),
      send: (name, text) => (ownSender ?? client).publish(name, text),
      onSilence: () => void (needsOwnSender = true),
      channelFor: perNamespace ? channelFor : undefined,
      maxEnvelopeSize: MAX_ENVELOPE_SIZE,
      deafnessHint: "is the client connected, and not behind a proxy that lacks pub/sub?",
    };
  });
}

/** Meanwhile the client would queue commands with no limit. One that has ended fails them. */
function isReconnecting({ status, isReady, isOpen }: RedisHandle): boolean {
  return status ? !["ready", "wait", "end"].includes(status) : Boolean(isOpen && isReady === false);
}
