import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import nodeAdapter from "anyws/adapters/node";
import { app, port, tls } from "host:app";

const server = createServer(tls).on("upgrade", nodeAdapter(app).handleUpgrade);
server.listen(port, "127.0.0.1", () => {
  console.log(`listening ${(server.address() as AddressInfo).port}`);
});
