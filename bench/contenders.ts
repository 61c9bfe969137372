import { launch, type Launched, type LaunchOptions } from "../harness/launch.ts";
import type { RuntimeName } from "../harness/runtimes.ts";
import { install } from "../harness/tools.mjs";
import type { Load } from "./loads.ts";
import type { Contender } from "./measure.ts";

export const SERVER_CORE = ["taskset", "--cpu-list", "0"];

export function startPinned(runtime: RuntimeName, options: LaunchOptions): Promise<Launched> {
  return launch(runtime, {
    prefix: SERVER_CORE,
    // A plain install has no add-on of ws. The package of uWebSockets.js brings one.
    env: process.env.ADDONS
      ? { NODE_PATH: install("uws") }
      : { WS_NO_BUFFER_UTIL: "1", WS_NO_UTF_8_VALIDATE: "1" },
    ...options,
  });
}

export function contender(name: string, ...servers: Launched[]): Contender {
  return {
    name,
    ports: servers.map(({ port }) => port),
    pids: servers.map(({ child }) => child.pid!),
    stop: () => Promise.all(servers.map((server) => server.stop())),
  };
}

/** What serves a load on one runtime: this library, crossws, and the engines with no library. */
export function serversFor(
  runtime: RuntimeName,
  load: Load,
): [string, RuntimeName, LaunchOptions][] {
  const app = `export { ${load.isBinary ? "echoBytes" : load.mode} as app } from "./bench/servers/hooks.ts";
    export const mode = "${load.mode}";`;
  const bare = (engine: string): LaunchOptions => ({ app, entry: `bench/servers/${engine}.ts` });
  const servers: [string, RuntimeName, LaunchOptions][] = [["anyws", runtime, { app }]];
  if (runtime === "cloudflare") {
    const options = { app, entry: "bench/servers/crossws-cloudflare.ts" };
    return [...servers, ["crossws", runtime, options]];
  }
  servers.push(["crossws", runtime, { app, library: "crossws" }], ["bare", runtime, bare(runtime)]);
  if (runtime === "node" && load.name === "chat") servers.push(["bare uws", "uws", bare("uws")]);
  return servers;
}
