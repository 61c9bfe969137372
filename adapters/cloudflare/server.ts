import { serve as serveHttp } from "srvx/cloudflare";
import { createServerEntry } from "../../src/server/plugin.ts";
import createAdapter, { type CloudflareDurableAdapter } from "./index.ts";

export type { ServeOptions, WebSocketServer } from "../../src/server/plugin.ts";

export const { plugin, serve } = createServerEntry<CloudflareDurableAdapter>({
  name: "cloudflare",
  createAdapter,
  serveHttp,
  upgrade(request, adapter) {
    const { env, context } = request.runtime!.cloudflare!;
    return adapter.handleUpgrade(request, env, context);
  },
});
