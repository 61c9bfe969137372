import bunAdapter from "anyws/adapters/bun";
import { app, port } from "host:app";

const ws = bunAdapter(app);
const server = Bun.serve({
  hostname: "127.0.0.1",
  port,
  idleTimeout: 60,
  websocket: ws.websocket,
  fetch: (request, server) =>
    app.fetch && !request.headers.has("upgrade")
      ? app.fetch(request, ws)
      : ws.handleUpgrade(request, server),
});
console.log(`listening ${server.port}`);
