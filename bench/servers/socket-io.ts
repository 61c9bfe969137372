import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { load, port, socketIo } from "host:app";
import { Server } from "socket.io";
import { said, visitorOf } from "./app.ts";
import { Said, Say } from "./schemas.ts";

const server = createServer();
const io = new Server(server, { perMessageDeflate: load.isCompressed ? {} : false, ...socketIo });
io.on("connection", (socket) => {
  const { room, user } = visitorOf(socket.request.url!, socket.request.headers.cookie);
  void socket.join(room);
  socket.on("say", (data, answer) => {
    if (load.mode === "rpc") answer(Said.parse(said(user, Say.parse(data))));
    else socket.to(room).emit("said", said(user, data));
  });
});
server.listen(port, "127.0.0.1", () => {
  console.log(`listening ${(server.address() as AddressInfo).port}`);
});
