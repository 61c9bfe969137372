import { readFileSync } from "node:fs";
import type * as Anyws from "anyws";
import { expect, onTestFinished } from "vitest";
import { launch, type LaunchOptions } from "../../harness/launch.ts";
import type { RuntimeName } from "../../harness/runtimes.ts";
import { connect } from "./client.ts";
import { Mailbox } from "./mailbox.ts";
import { dial } from "./raw.ts";

export interface Tools<Args> {
  anyws: typeof Anyws;
  args: Args;
  /** Passes JSON values to the test's `server.next()`. */
  log(...values: unknown[]): void;
  sleep(ms: number): Promise<void>;
}

export type App<Args> = (tools: Tools<Args>) => Anyws.AdapterOptions & {
  /** Answers `server.control(input)`. */
  control?(adapter: Anyws.AdapterInstance, input): unknown;
};

/**
 * Runs `app` in a server process, until the test ends. It travels as source text, so it can use
 * nothing from the test but `args`. The process must survive the test, and print no stray output.
 */
export async function serve<Args>(
  runtime: RuntimeName,
  app: App<Args>,
  args?: Args,
  options: LaunchOptions & { imports?: string } = {},
) {
  const logs = new Mailbox();
  /** What an older runtime says that it cannot do. */
  const notices: string[] = [];
  const stray: string[] = [];
  const server = await launch(runtime, {
    app: `
      import * as anyws from "anyws";
      ${options.imports ?? ""}
      const log = (...values) => console.log("log " + JSON.stringify(values));
      const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
      const given = (${sourceOf(app)})({ anyws, log, sleep, args: ${JSON.stringify(args)} });
      const fetch = async (request, adapter) => {
        const input = JSON.parse(new URL(request.url).searchParams.get("input"));
        return Response.json((await given.control(adapter, input)) ?? null);
      };
      export const app = {
        onError: (error, { stage }) => log("onError", error.code, stage, error.message),
        fetch: given.control && fetch,
        ...given,
      };`,
    onLine(line, stream) {
      if (/^log \["onError","UNSUPPORTED",.*(cannot measure a|This Deno|This Bun)/.test(line))
        notices.push(JSON.parse(line.slice(4))[3]);
      else if (line.startsWith("log ")) logs.put(JSON.parse(line.slice(4)));
      else if (stream === "stdout" || !isEngineNoise(runtime, line)) stray.push(line);
      else if (process.env.DEBUG) console.log(line);
    },
    ...options,
  });
  server.child.on("close", () => logs.end(`The server exited:\n${stray.join("\n")}`));
  onTestFinished(async () => {
    const hasExited = server.child.exitCode !== null || server.child.signalCode !== null;
    await server.stop();
    expect({ hasExited, stray }).toEqual({ hasExited: false, stray: [] });
  });

  const { port } = server;
  return {
    ...server,
    logs,
    notices,
    next: logs.next,
    take: logs.take,
    connect: (path = "/", given = {}) => connect(`ws://127.0.0.1:${port}${path}`, given),
    dial: (request?) => dial(port, request),
    /** The HTTP answer to a handshake. */
    answer: async (request?) => (await dial(port, request)).response(),
    /** A raw client whose handshake has succeeded. */
    async raw(request?) {
      const client = await dial(port, request);
      expect((await client.response()).status).toBe(101);
      return client;
    },
    async control(input: unknown = null) {
      const query = new URLSearchParams({ input: JSON.stringify(input) });
      return (await fetch(`http://127.0.0.1:${port}/control?${query}`)).json();
    },
    /** The most memory that the process has held, in MiB. Only Linux tells. */
    peakMemory() {
      if (process.platform !== "linux") return 0;
      return (
        /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${server.child.pid}/status`, "utf8"))[1] / 1024
      );
    },
  };
}

/** workerd logs each connection that ends abruptly, and Deno has advice for some apps. */
function isEngineNoise(runtime: RuntimeName, line: string) {
  return (
    /^(cloudflare|worker)/.test(runtime) || /^Deno.serve: request.signal|"deno serve"/.test(line)
  );
}

/** Undoes the test runner's renaming of imports, so that `imports` can supply them. */
function sourceOf(app: (...args: never[]) => unknown) {
  return String(app).replaceAll(/\(0,\s?__vi\w+\.(\w+)\)|__vi\w+\.(\w+)/g, "$1$2");
}
