import { within } from "../../support/timers.ts";
import type { PgBroker } from "../../sync/pgsql.ts";
import { Batcher } from "./batcher.ts";
import { CALL_TIMEOUT_MS } from "./notices.ts";
import { createSchema } from "./postgres-schema.ts";

/** Bounds how long a transaction holds its locks, and how many pages it answers with. */
const MAX_CALLS = 100;

type FunctionName = "append" | "read" | "exchange";

interface Call {
  /** Every instance takes its locks in the order of this, so no two batches wait for each other. */
  rank: string;
  text: string;
}

export interface PgRunnerOptions {
  broker: PgBroker;
  prefix: string;
  timeout: number;
  /** Rejects while Postgres is out of reach. */
  whenReady(): Promise<void>;
}

/** Calls the schema's functions. A connection takes one query at a time, so a query carries many calls. */
export class PgRunner {
  readonly #options: PgRunnerOptions;
  readonly #batcher: Batcher<Call>;
  #schema: Promise<unknown> | undefined;

  constructor(options: PgRunnerOptions) {
    this.#options = options;
    this.#batcher = new Batcher({
      run: (calls) => this.#runBatch(calls),
      isFaultOfCall: (cause) => "severity" in Object(cause),
      maxCalls: MAX_CALLS,
      // Publishes are counted before they get here, and a room or a join has few calls at a time.
      maxQueueSize: Infinity,
      timeout: options.timeout,
    });
  }

  async run<Result>(name: FunctionName, log: string, given: object): Promise<Result> {
    const rank = `${name === "exchange" ? "roster" : "log"} ${log}`;
    const text = JSON.stringify({ name, log, ...given });
    return JSON.parse((await this.#batcher.add({ rank, text })) as string);
  }

  /** In a transaction of its own, since it may take long. */
  async sweep(): Promise<void> {
    await this.#query(`select ${this.#options.prefix}_sweep()`);
  }

  async #runBatch(calls: Call[]): Promise<unknown[]> {
    const ranked = calls.toSorted((a, b) => Number(a.rank > b.rank) - Number(a.rank < b.rank));
    const rows = await this.#query(
      `select ${this.#options.prefix}_call(given)::text as result
      from jsonb_array_elements($1::text::jsonb) as given`,
      [`[${ranked.map(({ text }) => text).join()}]`],
    );
    return calls.map((call) => rows[ranked.indexOf(call)]!.result);
  }

  async #query(sql: string, values?: unknown[]): ReturnType<PgBroker["query"]> {
    const { broker, prefix, whenReady } = this.#options;
    const ask = async (): ReturnType<PgBroker["query"]> => {
      await whenReady();
      await (this.#schema ??= broker.query(createSchema(prefix)));
      return broker.query(sql, values);
    };
    try {
      return await within(CALL_TIMEOUT_MS, "Postgres", ask());
    } catch (error) {
      // It may come back as a new database.
      this.#schema = undefined;
      throw error;
    }
  }
}
