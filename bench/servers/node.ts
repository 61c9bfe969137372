import type { AddressInfo } from "node:net";
import { mode, port } from "host:app";
import { type WebSocket, WebSocketServer } from "ws";
import { join } from "./rooms.ts";

function echo(this: WebSocket, data: Buffer, isBinary: boolean): void {
  this.send(isBinary ? data : data.toString());
}

const server = new WebSocketServer({ host: "127.0.0.1", port }, () => {
  console.log(`listening ${(server.address() as AddressInfo).port}`);
});
server.on("connection", (socket, request) => {
  socket.on("error", console.error);
  if (mode === "echo") return void socket.on("message", echo);
  const room = join(request.url!, socket);
  socket.on("message", (data) => {
    const text = data.toString();
    for (const member of room) member.send(text);
  });
});
