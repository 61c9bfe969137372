import type { SyncAdapter } from "../core/index.ts";
import { exceeds } from "../support/bytes.ts";
import { invalidOption } from "../support/options.ts";
import { ignore } from "../support/timers.ts";
import type { MaybePromise } from "../support/types.ts";
import type { Broker, DriverOptions, Link, LinkEvents } from "./broker.ts";
import { createDriver } from "./driver.ts";
import { joinParts, splitIntoParts } from "./notify-parts.ts";

/** A `Client` of pg, or the `sql` of postgres.js. */
export type PostgresClientLike =
  | { query(sql: string, values?: unknown[]): unknown }
  | { listen(channel: string, onNotify: (payload: string) => void): unknown };

export interface PostgresOptions extends DriverOptions {
  /**
   * A connected client, which stays yours. pg's cannot reconnect, so give a function that makes
   * one: it is called again after each outage, and the driver ends what it returns.
   */
  client: PostgresClientLike | (() => MaybePromise<PostgresClientLike>);
  /** Found from the client by default. */
  connector?: "pg" | "postgres.js";
}

interface PgClient {
  query(sql: string, values?: unknown[]): Promise<unknown>;
  on(event: string, listener: (event: never) => void): unknown;
  off(event: string, listener: (event: never) => void): unknown;
  end(): Promise<unknown>;
}

interface PostgresJs {
  unsafe(sql: string, values: unknown[]): Promise<unknown>;
  listen(
    channel: string,
    onNotify: (payload: string) => void,
    onListen: () => void,
    onError: (error: unknown) => void,
  ): Promise<{ unlisten(): Promise<unknown> }>;
  end(options: { timeout: number }): Promise<unknown>;
}

type Client = PgClient | PostgresJs;

const NOTIFY_ALL =
  "select pg_notify($1, part) from json_array_elements_text($2::text::json) as part";

export function pgsql(options: PostgresOptions): SyncAdapter {
  const { client: given, channel, connector } = options;
  const isFactory = typeof given === "function" && !("listen" in given);
  if (!isFactory) checkClient(given);
  // LISTEN would cut a longer name short, and NOTIFY would refuse it.
  if (exceeds(String(channel), 63)) throw invalidOption("channel", "at most 63 bytes long");
  const isPg = (client: Client): client is PgClient =>
    connector ? connector === "pg" : !("listen" in client);

  return createDriver(options, (): Broker => {
    let current: Client;
    return {
      async connect(events) {
        const client = checkClient(isFactory ? await given() : given);
        const joined = { ...events, onText: joinParts(events.onText, events.onGap) };
        const link = (isPg(client) ? pgLink : postgresJsLink)(client as never, channel, joined);
        return {
          async listen(channels) {
            await link.listen(channels);
            current = client;
          },
          close: () =>
            !isFactory ? link.close() : isPg(client) ? client.end() : client.end({ timeout: 0 }),
        };
      },
      send(name, text) {
        const values = [name, JSON.stringify(splitIntoParts(text))];
        return isPg(current)
          ? current.query(NOTIFY_ALL, values)
          : current.unsafe(NOTIFY_ALL, values);
      },
    };
  });
}

function checkClient(client: unknown): Client {
  const candidate = Object(client);
  if ("totalCount" in candidate) {
    throw invalidOption(
      "client",
      "one pg Client, not a Pool: LISTEN belongs to a single connection",
    );
  }
  if ("query" in candidate || "listen" in candidate) return candidate;
  throw invalidOption("client", "a Postgres client, or a function that returns one");
}

function pgLink(client: PgClient, channel: string, { onText, onLost }: LinkEvents): Link {
  const name = `"${channel.replaceAll('"', '""')}"`;
  const onEnd = (): void => onLost(new Error("the connection to Postgres closed"));
  const onNotification = (event: { channel: string; payload?: string }): void => {
    if (event.channel === channel) onText(event.payload ?? "");
  };
  client.on("notification", onNotification);
  client.on("end", onEnd);
  // A dying client emits errors before it ends, and one that nobody hears ends the process.
  client.off("error", ignore);
  client.on("error", ignore);
  return {
    listen: () => client.query(`LISTEN ${name}`),
    async close() {
      client.off("notification", onNotification);
      client.off("end", onEnd);
      await client.query(`UNLISTEN ${name}`);
      client.off("error", ignore);
    },
  };
}

function postgresJsLink(sql: PostgresJs, channel: string, { onText, onLost }: LinkEvents): Link {
  let listens = 0;
  // postgres.js reconnects by itself, and a second call here is its only sure sign of that.
  const onListen = (): void => {
    if (++listens > 1) onLost(new Error("the connection to Postgres was reopened"));
  };
  const listening = sql.listen(channel, onText, onListen, onLost);
  return { listen: () => listening, close: async () => (await listening).unlisten() };
}
