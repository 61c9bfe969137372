import type { Server, ServerPlugin } from "srvx";
import { serve as serveHttp } from "srvx/deno";
import type { WSOptions } from "../../src/server/options.ts";
import {
  createPlugin,
  type Mount,
  type ServeOptions,
  type WebSocketServer,
  withPlugin,
} from "../../src/server/plugin.ts";
import createAdapter, { type DenoAdapter } from "./index.ts";

export type { ServeOptions, WebSocketServer };

const mount: Mount<DenoAdapter> = {
  name: "deno",
  createAdapter,
  upgrade: (request, adapter) => adapter.handleUpgrade(request, request.runtime?.deno?.info),
};

export function plugin(websocket?: WSOptions): ServerPlugin {
  return createPlugin(mount, websocket);
}

export function serve(options: ServeOptions): WebSocketServer<DenoAdapter> {
  return serveHttp(withPlugin(options, plugin)) as Server as WebSocketServer<DenoAdapter>;
}
