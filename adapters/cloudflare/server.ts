import type { Server, ServerPlugin } from "srvx";
import { serve as serveHttp } from "srvx/cloudflare";
import type { WSOptions } from "../../src/server/options.ts";
import {
  createPlugin,
  type Mount,
  type ServeOptions,
  type WebSocketServer,
  withPlugin,
} from "../../src/server/plugin.ts";
import createAdapter, { type CloudflareDurableAdapter } from "./index.ts";

export type { ServeOptions, WebSocketServer };

const mount: Mount<CloudflareDurableAdapter> = {
  name: "cloudflare",
  createAdapter,
  upgrade(request, adapter) {
    const { env, context } = request.runtime!.cloudflare!;
    return adapter.handleUpgrade(request, env, context);
  },
};

export function plugin(websocket?: WSOptions): ServerPlugin {
  return createPlugin(mount, websocket);
}

export function serve(options: ServeOptions): WebSocketServer<CloudflareDurableAdapter> {
  return serveHttp(
    withPlugin(options, plugin),
  ) as Server as WebSocketServer<CloudflareDurableAdapter>;
}
