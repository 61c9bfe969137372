import denoAdapter from "anyws/adapters/deno";
import { app, port } from "host:app";

const ws = denoAdapter(app);
Deno.serve(
  { hostname: "127.0.0.1", port, onListen: (address) => console.log(`listening ${address.port}`) },
  (request, info) =>
    app.fetch && !request.headers.has("upgrade")
      ? app.fetch(request, ws)
      : ws.handleUpgrade(request, info),
);
