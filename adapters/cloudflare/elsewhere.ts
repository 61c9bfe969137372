import { wrongRuntime } from "../shared/runtime.ts";

/** Node, Bun and Deno get this, since the real module would fail at its first import. */
export default function cloudflareAdapter(): never {
  throw wrongRuntime();
}
