import { unref } from "../../support/timers.ts";
import { pgBrokers, type PostgresOptions } from "../../sync/pgsql.ts";
import { newTag } from "../cursor.ts";
import { logLifetime, PAGE_BYTES, PAGE_ENTRIES, type Store } from "../store.ts";
import type { RoomStore } from "../types.ts";
import { checkPrefix, openNotices } from "./notices.ts";
import { PgRunner } from "./postgres-runner.ts";

export interface PgStoreOptions extends Pick<PostgresOptions, "client" | "connector"> {
  /** Starts the name of every table. Instances with the same one share their rooms. Default "anyws". */
  prefix?: string;
}

/** Rooms on Postgres. The store creates its own tables. */
export function pgStore(options: PgStoreOptions): RoomStore {
  const expected = "a lower-case SQL name of at most 40 characters";
  const prefix = `${checkPrefix(options?.prefix ?? "anyws", /^[a-z_][a-z\d_]{0,39}$/, expected)}_rooms1`;
  const createBroker = pgBrokers({ ...options, channel: prefix });

  const store: Store = {
    kind: "postgres",
    open(instance, limits, events) {
      const broker = createBroker();
      const { subscription, broadcast } = openNotices(broker, prefix, instance, limits, events);
      const connecting = subscription.add(prefix);
      const { maxMessages, maxBytes, maxAge, lease, timeout } = limits;
      const lifetime = logLifetime(limits);
      const retention = {
        instance,
        maxMessages,
        maxBytes,
        maxAge,
        lifetime,
        leastLifetime: lifetime - lease / 4,
      };
      async function whenReady(): Promise<void> {
        await connecting;
        if (!subscription.isListening) throw new Error("Postgres is out of reach");
      }
      const runner = new PgRunner({ broker, prefix, timeout, whenReady });
      const sweeper = unref(setInterval(() => runner.sweep().catch(events.onTrouble), lease / 2));
      const page = { pageEntries: PAGE_ENTRIES, pageBytes: PAGE_BYTES };
      return {
        // One channel wakes the readers of every log.
        listen: () => connecting,
        unlisten() {},
        append: (log, batch) =>
          runner.run("append", log, { ...retention, ...batch, emptyTag: newTag() }),
        read: (log, range) =>
          runner.run("read", log, { ...retention, ...range, ...page, emptyTag: newTag() }),
        exchange: (log, exchange) => runner.run("exchange", log, { instance, ...exchange }),
        broadcast,
        close: () => (clearInterval(sweeper), subscription.close()),
      };
    },
  };
  return store;
}
