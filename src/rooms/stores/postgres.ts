import { unref, within } from "../../support/timers.ts";
import { pgBrokers, type PostgresOptions } from "../../sync/pgsql.ts";
import { newTag } from "../cursor.ts";
import { logLifetime, PAGE_BYTES, PAGE_ENTRIES, type Store } from "../store.ts";
import type { RoomStore } from "../types.ts";
import { CALL_TIMEOUT_MS, checkPrefix, openNotices } from "./notices.ts";
import { createSchema } from "./postgres-schema.ts";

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
      const { subscription, broadcast } = openNotices(broker, prefix, instance, events);
      const connecting = subscription.add(prefix);
      const { maxMessages, maxBytes, maxAge, lease } = limits;
      const lifetime = logLifetime(limits);
      const retention = {
        maxMessages,
        maxBytes,
        maxAge,
        lifetime,
        leastLifetime: lifetime - lease / 4,
      };
      let schema: Promise<unknown> | undefined;

      async function query(name: string, given: object): Promise<unknown> {
        await connecting;
        if (!subscription.isListening) throw new Error("Postgres is out of reach");
        await (schema ??= broker.query(createSchema(prefix)));
        const sql = `select ${prefix}_${name}($1::text::jsonb)::text as result`;
        const [row] = await broker.query(sql, [JSON.stringify({ instance, ...given })]);
        return JSON.parse(row!.result as string);
      }

      async function call<Result>(name: string, given: object = {}): Promise<Result> {
        try {
          return (await within(CALL_TIMEOUT_MS, "Postgres", query(name, given))) as Result;
        } catch (error) {
          // It may come back as a new database.
          schema = undefined;
          throw error;
        }
      }

      const sweeper = unref(setInterval(() => call("sweep").catch(events.onTrouble), lease / 2));
      const page = { pageEntries: PAGE_ENTRIES, pageBytes: PAGE_BYTES };
      return {
        // One channel wakes the readers of every log.
        listen: () => connecting,
        unlisten() {},
        append: (log, batch) => call("append", { log, ...retention, ...batch, emptyTag: newTag() }),
        read: (log, range) =>
          call("read", { log, ...retention, ...range, ...page, emptyTag: newTag() }),
        exchange: (log, exchange) => call("exchange", { log, ...exchange }),
        broadcast,
        close: () => (clearInterval(sweeper), subscription.close()),
      };
    },
  };
  return store;
}
