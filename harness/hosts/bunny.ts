import bunnyAdapter from "anyws/adapters/bunny";
import { app } from "host:app";
import { Bunny } from "./bunny-platform.ts";

const ws = bunnyAdapter(app);
Bunny.v1.serve((request) =>
  app.fetch && !request.headers.has("upgrade") ? app.fetch(request, ws) : ws.handleUpgrade(request),
);
