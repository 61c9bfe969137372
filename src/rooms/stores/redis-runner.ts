import { encodeText } from "../../support/bytes.ts";
import { ignore, within } from "../../support/timers.ts";
import { isCluster } from "../../sync/redis-cluster.ts";
import {
  type Connector,
  openDuplicate,
  type RedisConnection,
  type RedisHandle,
} from "../../sync/redis-connection.ts";
import { CALL_TIMEOUT_MS } from "./notices.ts";

const REOPEN_MS = 200;

type Command = (...args: unknown[]) => Promise<unknown>;
type Scripting = Record<"eval" | "evalsha" | "evalSha" | "send" | "sendCommand", Command>;

const hashes = new Map<string, Promise<string>>();

async function sha1(text: string): Promise<string> {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-1", encodeText(text)));
  return [...digest].map((byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** Runs scripts on a connection of its own, which unlike the app's can be replaced when it goes silent. */
export class ScriptRunner {
  readonly #client: RedisHandle;
  readonly #connector: Connector;
  #connection: Promise<RedisConnection> | undefined;
  #failure: { cause: unknown; at: number } | undefined;

  constructor(client: RedisHandle, connector: Connector) {
    this.#client = client;
    this.#connector = connector;
  }

  async run<Result>(script: string, key: string, argument: object): Promise<Result> {
    if (this.#failure && performance.now() - this.#failure.at < REOPEN_MS)
      throw this.#failure.cause;
    const connection = (this.#connection ??= this.#open());
    let isAnswered = false;
    const calling = this.#call(connection, script, key, JSON.stringify(argument)).finally(
      () => (isAnswered = true),
    );
    try {
      return JSON.parse(String(await within(CALL_TIMEOUT_MS, "Redis", calling)));
    } catch (cause) {
      // A master that has become a replica stays connected.
      if (!isAnswered || String(cause).includes("READONLY")) this.#discard(connection, cause);
      throw cause;
    }
  }

  close(): void {
    this.#discard(this.#connection, new Error("the store is closed"));
  }

  #open(): Promise<RedisConnection> {
    const onLost = (cause: unknown): void => this.#discard(connection, cause);
    const connection = openDuplicate(this.#client, this.#connector, {
      onText: ignore,
      onGap: ignore,
      onLost,
    });
    connection.catch(onLost);
    return connection;
  }

  #discard(connection: Promise<RedisConnection> | undefined, cause: unknown): void {
    if (connection !== this.#connection) return;
    this.#connection = undefined;
    this.#failure = { cause, at: performance.now() };
    connection?.then((it) => it.close()).catch(ignore);
  }

  async #call(
    connection: Promise<RedisConnection>,
    script: string,
    key: string,
    text: string,
  ): Promise<unknown> {
    if (!hashes.has(script)) hashes.set(script, sha1(script));
    const hash = await hashes.get(script)!;
    const handle = (await (await connection).whenReady()) as unknown as Scripting;
    const send = (isHash: boolean): Promise<unknown> => {
      const body = isHash ? hash : script;
      const command = isHash ? "EVALSHA" : "EVAL";
      if (this.#connector === "bun") return handle.send(command, [body, "1", key, text]);
      if (this.#connector === "ioredis")
        return handle[isHash ? "evalsha" : "eval"](body, 1, key, text);
      // The Cluster client of node-redis 4 would send a script to any node.
      if (isCluster(this.#client))
        return handle.sendCommand(key, false, [command, body, "1", key, text]);
      return handle[isHash ? "evalSha" : "eval"](body, { keys: [key], arguments: [text] });
    };
    return send(true).catch((cause: unknown) =>
      String(cause).includes("NOSCRIPT") ? send(false) : Promise.reject(cause),
    );
  }
}
