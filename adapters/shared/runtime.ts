import { WSError } from "../../src/core/errors.ts";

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
