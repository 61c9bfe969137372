// Vercel's own development preload gives a node:http server the platform's request context.
import { createServer, type IncomingMessage } from "node:http";
import { createRequire } from "node:module";
import type { AddressInfo } from "node:net";
import type { Duplex } from "node:stream";
import vercelAdapter from "anyws/adapters/vercel";
import { app, port } from "host:app";
import { toNodeHandler } from "srvx/node";

createRequire(import.meta.url)("vercel/dist/runtime-assets/node-preloads/next-dev-websocket.cjs");

const BAD_REQUEST = "HTTP/1.1 400 Bad Request\r\n\r\n";
const ws = vercelAdapter(app);
const page = toNodeHandler((request) =>
  app.fetch && !request.headers.has("upgrade")
    ? app.fetch(request, ws)
    : new Response(null, { status: 426 }),
);
const server = createServer(async (request, response) => {
  const web =
    app.isWeb &&
    new Request("http://127.0.0.1", { headers: { ...request.headers, "x-web": "yes" } });
  if (web) await ws.handleWebUpgrade(web);
  else if (!(await ws.handleNodeUpgrade(request, response))) await page(request, response);
});
// The preload passes on no other upgrade, and would leave it hanging.
server.on("upgrade", (_request, socket) => socket.end(BAD_REQUEST));
// It throws on a bad Host. The platform routes by that header, so no function gets one.
const emit = server.emit.bind(server) as (...args: unknown[]) => boolean;
server.emit = (name: string, ...args: unknown[]) => {
  const [request, socket] = args as [IncomingMessage, Duplex];
  if (name !== "upgrade" || URL.canParse(`http://${request.headers.host}`))
    return emit(name, ...args);
  return Boolean(socket.end(BAD_REQUEST));
};
server.listen(port, "127.0.0.1", () => {
  console.log(`listening ${(server.address() as AddressInfo).port}`);
});
