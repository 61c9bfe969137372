import { checkRedisClient, redisBroker } from "../../sync/redis-broker.ts";
import { connectorOf } from "../../sync/redis-connection.ts";
import type { RedisOptions } from "../../sync/redis.ts";
import { newTag, type Page } from "../cursor.ts";
import { logLifetime, PAGE_BYTES, PAGE_ENTRIES, type Share, type Store } from "../store.ts";
import type { RoomStore } from "../types.ts";
import { checkPrefix, openNotices } from "./notices.ts";
import { ScriptRunner } from "./redis-runner.ts";
import { APPEND, EXCHANGE, READ } from "./redis-scripts.ts";

export interface RedisStoreOptions extends Pick<RedisOptions, "client" | "connector"> {
  /** Starts every key and channel. Instances with the same one share their rooms. Default "anyws". */
  prefix?: string;
}

/** Rooms on Redis, a Cluster or Sentinel. The store opens two duplicates of the client, which stays yours. */
export function redisStore(options: RedisStoreOptions): RoomStore {
  const client = checkRedisClient(options?.client);
  const connector = options.connector ?? connectorOf(client);
  const prefix = `${checkPrefix(options.prefix ?? "anyws", /^[^{}]+$/, "a name with no braces")}:rooms1`;
  const channelOf = (log: string): string => `${prefix}:${log}`;

  const store: Store = {
    kind: "redis",
    open(instance, limits, events) {
      const { subscription, broadcast } = openNotices(
        redisBroker(client, connector),
        prefix,
        instance,
        limits,
        events,
      );
      const runner = new ScriptRunner(client, connector);
      const { maxMessages, maxBytes, maxAge } = limits;
      const retention = { maxMessages, maxBytes, maxAge, lifetime: logLifetime(limits) };
      const run = <Result>(
        script: string,
        kind: string,
        log: string,
        given: object,
      ): Promise<Result> =>
        runner.run(script, `${prefix}:${kind}:${log}`, {
          instance,
          log,
          channel: channelOf(log),
          ...given,
        });

      return {
        listen: (log) => subscription.add(channelOf(log)),
        unlisten: (log) => void subscription.remove(channelOf(log)),
        append: (log, batch) =>
          run(APPEND, "log", log, { ...retention, ...batch, emptyTag: newTag() }),
        async read(log, range) {
          const page = { pageEntries: PAGE_ENTRIES, pageBytes: PAGE_BYTES, emptyTag: newTag() };
          const { head, entries = [] } = await run<Partial<Page>>(READ, "log", log, {
            ...retention,
            ...range,
            ...page,
          });
          return { head: head!, entries };
        },
        exchange: async (log, exchange) =>
          (await run<{ shares?: Share[] }>(EXCHANGE, "roster", log, exchange)).shares ?? [],
        broadcast,
        close: () => (runner.close(), subscription.close()),
      };
    },
  };
  return store;
}
