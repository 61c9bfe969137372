import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import nodeAdapter from "anyws/adapters/node";
import { app, port } from "host:app";
import { toNodeHandler } from "srvx/node";

const ws = nodeAdapter(app);
const fetch = (request: Request) => app.fetch?.(request, ws) ?? new Response(null, { status: 426 });
const server = createServer(toNodeHandler(fetch));
server.on("upgrade", ws.handleUpgrade);
server.listen(port, "127.0.0.1", () => {
  console.log(`listening ${(server.address() as AddressInfo).port}`);
});
