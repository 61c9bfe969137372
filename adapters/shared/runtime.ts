import { WSError } from "../../src/support/errors.ts";

type Runtime = "node" | "bun" | "deno" | "cloudflare";

function currentRuntime(): Runtime {
  if ("Bun" in globalThis) return "bun";
  if ("Deno" in globalThis) return "deno";
  return "WebSocketPair" in globalThis ? "cloudflare" : "node";
}

export function wrongRuntime(): WSError {
  const advice = `use "anyws/adapters/${currentRuntime()}"`;
  return new WSError("UNSUPPORTED", `This adapter is for another runtime: ${advice}`);
}

export function requireRuntime(...supported: Runtime[]): void {
  if (!supported.includes(currentRuntime())) throw wrongRuntime();
}

/** For `defineWebSocketAdapter`: fails before anything, such as a broker's link, has started. */
export function onlyOn(runtime: Runtime): <Options>(options: Options) => Options {
  return (options) => (requireRuntime(runtime), options);
}
