import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import type { ServerRequest } from "srvx";
import { NodeRequest, serve as serveHttp } from "srvx/node";
import type { LazyRequest } from "../../src/core/index.ts";
import { createServerEntry } from "../../src/server/plugin.ts";
import createAdapter, { type NodeAdapter } from "./index.ts";

export type { ServeOptions, WebSocketServer } from "../../src/server/plugin.ts";

/** srvx's request only imitates the platform's, so `new Request(request)` throws on it. */
function withRealRequest(request: ServerRequest): ServerRequest & LazyRequest {
  const toRequest = (): Request => {
    const { url, method, headers, runtime, ip, _url } = request;
    const real = new Request(url, { method, headers: [...headers] });
    return Object.assign(real, { runtime, ip, _url, _request: real });
  };
  return Object.assign(request, { toRequest });
}

export const { plugin, serve } = createServerEntry<NodeAdapter>({
  name: "node",
  createAdapter,
  serveHttp,
  prepare(server, adapter) {
    const onUpgrade = (req: IncomingMessage, socket: Duplex, head: Buffer): void => {
      const context = { req, upgrade: { socket, head }, trustProxy: server.options.trustProxy };
      void adapter.handleUpgrade(req, socket, head, withRealRequest(new NodeRequest(context)));
    };
    // srvx creates Node's server after it has run the plugins.
    const listen = server.serve.bind(server);
    server.serve = () => {
      server.node?.server?.off("upgrade", onUpgrade).on("upgrade", onUpgrade);
      return listen();
    };
  },
});
