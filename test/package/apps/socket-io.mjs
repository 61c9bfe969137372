import { createServer } from "node:http";
import nodeAdapter, { fromNodeUpgradeHandler } from "crossws/adapters/node";
import { Server as Engine } from "engine.io";
import { Server } from "socket.io";

const engine = new Engine();
const io = new Server().bind(engine);
io.on("connection", (socket) => {
  socket.on("shout", (data, acknowledge) => {
    io.emit("shouted", data);
    acknowledge(socket.conn.transport.name);
  });
});

function adopt(request, websocket) {
  engine.prepare(request);
  engine.onWebSocket(request, request.socket, websocket);
}

const ways = {
  internal: { open: (peer) => adopt(peer._internal.nodeReq, peer.websocket) },
  native: { open: (peer) => adopt(peer.native.request, peer.native.ws) },
  handler: fromNodeUpgradeHandler((request, socket, head) =>
    engine.handleUpgrade(request, socket, head),
  ),
};

createServer((request, response) => engine.handleRequest(request, response))
  .on("upgrade", nodeAdapter({ hooks: ways[process.argv[2]] }).handleUpgrade)
  .listen(process.env.PORT, "127.0.0.1", () => console.log("Listening"));
