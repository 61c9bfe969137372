import type { AdapterOptions, Hooks, UpgradeRequest } from "../core/index.ts";
import type { HeadersInput, MaybePromise } from "../support/types.ts";

// These name nothing from srvx, so that `anyws` compiles in a project that does not have it.

export interface WSOptions extends AdapterOptions {
  /** Options for one runtime's adapter. They win over the others. */
  options?: Partial<Record<"node" | "bun" | "deno" | "cloudflare" | "sse" | "bunny", object>>;
}

/** What `fetch` may answer an upgrade with. */
export type UpgradeAnswer =
  | (Response & { crossws?: Partial<Hooks> })
  | { crossws?: Partial<Hooks>; headers?: HeadersInput };

/** `anyws/server` adds the types of srvx's own options. */
export interface ServerWithWSOptions {
  fetch(request: UpgradeRequest): MaybePromise<UpgradeAnswer>;
  websocket?: WSOptions;
  port?: string | number;
  hostname?: string;
  [option: string]: unknown;
}
