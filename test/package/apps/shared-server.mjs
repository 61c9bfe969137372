import { createServer } from "node:http";
import nodeAdapter from "crossws/adapters/node";
import express from "express";
import { createError, serve } from "micro";
import { WebSocketServer } from "ws";

const handlers = {
  express: express().get("/", (_request, response) => response.send("page")),
  micro: serve(() => "page"),
};
const server = createServer(handlers[process.argv[2]]);

const routes = {
  "/ours": { open: (peer) => peer.send("ours") },
  "/limited": { upgrade: () => Promise.reject(createError(429, "Slow down")) },
};
server.on(
  "upgrade",
  nodeAdapter({ resolve: ({ url }) => routes[new URL(url).pathname] }).handleUpgrade,
);

const other = new WebSocketServer({ noServer: true });
server.on("upgrade", (request, socket, head) => {
  if (request.url !== "/theirs") return;
  other.handleUpgrade(request, socket, head, (ws) => ws.on("message", () => ws.send("theirs")));
});
server.listen(process.env.PORT, "127.0.0.1", () => console.log("Listening"));
