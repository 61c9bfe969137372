import { binary, root } from "./tools.mjs";

export { binary, root };

export interface Runtime {
  engine: "node" | "bun" | "deno" | "workerd";
  /** The program in tools.mjs, where it is not the engine's newest. */
  program?: string;
  /** The file in hosts/ that mounts an app. */
  host: string;
  /** What the host requires, from tools.mjs. */
  library?: string;
  args?: string[];
  compatibilityDate?: string;
  /** Whether workerd binds the class `Sockets` as `$DurableObject`. */
  isDurable?: boolean;
}

// Close frames, binary types and reason limits all changed in workerd between these two dates.
const current = { engine: "workerd", host: "cloudflare", compatibilityDate: "2026-12-01" } as const;
const old = { ...current, compatibilityDate: "2025-01-01" } as const;
const april = { ...current, program: "workerd-2026-04", compatibilityDate: "2026-04-26" } as const;

export const runtimes = {
  node: { engine: "node", host: "node" },
  "node-on-bun": { engine: "bun", host: "node" },
  "node-on-deno": { engine: "deno", host: "node" },
  uws: { engine: "node", host: "uws", library: "uws" },
  bun: { engine: "bun", host: "bun" },
  deno: { engine: "deno", host: "deno" },
  cloudflare: { ...current, isDurable: true },
  "cloudflare-2025": { ...old, isDurable: true },
  worker: current,
  "worker-2025": old,
  sse: { engine: "node", host: "sse" },
  vercel: { engine: "node", host: "vercel", library: "vercel" },
  bunny: { engine: "deno", host: "bunny", args: ["--unstable-no-legacy-abort"] },
  "bun-1.3": { engine: "bun", program: "bun-1.3", host: "bun" },
  "node-on-bun-1.3": { engine: "bun", program: "bun-1.3", host: "node" },
  "deno-2.4": { engine: "deno", program: "deno-2.4", host: "deno" },
  "node-on-deno-2.4": { engine: "deno", program: "deno-2.4", host: "node" },
  "cloudflare-2026-04": { ...april, isDurable: true },
  "worker-2026-04": april,
  "bun-1.2": { engine: "bun", program: "bun-1.2", host: "bun" },
  "deno-2.2": { engine: "deno", program: "deno-2.2", host: "deno" },
} satisfies Record<string, Runtime>;

export type RuntimeName = keyof typeof runtimes;

/** What gives a server `gc()`. Bun has `Bun.gc`, and workerd nothing. */
export function gcArgs(name: RuntimeName): string[] {
  const { engine } = runtimes[name];
  return engine === "node" ? ["--expose-gc"] : engine === "deno" ? ["--v8-flags=--expose-gc"] : [];
}

/** What has to be installed for a runtime, if anything. */
export function programOf(name: RuntimeName): string | undefined {
  const { engine, program = engine, library }: Runtime = runtimes[name];
  return library ?? (program === "node" ? undefined : program);
}

export function workerdConfig(runtime: Runtime, folder: string, port: number, ca?: string): string {
  const durable = `
    durableObjectNamespaces = [(className = "Sockets", uniqueKey = "sockets", enableSql = true)],
    durableObjectStorage = (localDisk = "storage"),
    bindings = [(name = "$DurableObject", durableObjectNamespace = "Sockets")],`;
  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "main.mjs", esModule = embed "main.mjs")],
      compatibilityDate = "${runtime.compatibilityDate}",
      compatibilityFlags = ["unsafe_module"],${runtime.isDurable ? durable : ""}
    )),
    (name = "storage", disk = (path = ${JSON.stringify(folder)}, writable = true)),
    (name = "internet", network = (allow = ["127.0.0.1/32"], tlsOptions = (
      trustedCertificates = [${ca ? JSON.stringify(ca) : ""}],
    ))),
  ],
  sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
);`;
}
