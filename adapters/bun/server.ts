import type { Server, ServerPlugin } from "srvx";
import { serve as serveHttp } from "srvx/bun";
import type { WSOptions } from "../../src/server/options.ts";
import {
  createPlugin,
  type Mount,
  type ServeOptions,
  type WebSocketServer,
  withPlugin,
} from "../../src/server/plugin.ts";
import createAdapter, { type BunAdapter } from "./index.ts";

export type { ServeOptions, WebSocketServer };

const mount: Mount<BunAdapter> = {
  name: "bun",
  createAdapter,
  prepare(server, { websocket }) {
    server.options.bun = { ...server.options.bun, websocket } as typeof server.options.bun;
    // Bun would serve a default export that has `fetch` a second time, unless it has `stop` too.
    Object.assign(server, { stop: (force?: boolean) => server.close(force) });
  },
  upgrade: (request, adapter) =>
    adapter.handleUpgrade(request, request.runtime!.bun!.server as never),
};

export function plugin(websocket?: WSOptions): ServerPlugin {
  return createPlugin(mount, websocket);
}

export function serve(options: ServeOptions): WebSocketServer<BunAdapter> {
  return serveHttp(withPlugin(options, plugin)) as Server as WebSocketServer<BunAdapter>;
}
