import type { AddressInfo } from "node:net";
import { load, port } from "host:app";
import { type WebSocket, WebSocketServer } from "ws";
import { join, said, visitorOf } from "./app.ts";

function echo(this: WebSocket, data: Buffer, isBinary: boolean): void {
  this.send(isBinary ? data : data.toString());
}

const perMessageDeflate = Boolean(load.isCompressed);
const server = new WebSocketServer({ host: "127.0.0.1", port, perMessageDeflate }, () => {
  console.log(`listening ${(server.address() as AddressInfo).port}`);
});
server.on("connection", (socket, request) => {
  socket.on("error", console.error);
  const { room, user } = visitorOf(request.url!, request.headers.cookie);
  if (load.mode === "echo") return void socket.on("message", echo);
  const members = join(room, socket);
  socket.on("close", () => members.delete(socket));
  socket.on("message", (data) => {
    const text = JSON.stringify(said(user, JSON.parse(data.toString())));
    for (const member of members) if (member !== socket) member.send(text);
  });
});
