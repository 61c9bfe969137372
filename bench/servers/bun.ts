import { load, port } from "host:app";
import { said, type Visitor, visitorOf } from "./app.ts";

const compress = Boolean(load.isCompressed);
const server = Bun.serve<Visitor>({
  hostname: "127.0.0.1",
  port,
  fetch(request, server) {
    server.upgrade(request, { data: visitorOf(request.url, request.headers.get("cookie")) });
  },
  websocket: {
    perMessageDeflate: compress,
    open(socket) {
      if (load.mode === "room") socket.subscribe(socket.data.room);
    },
    message(socket, data) {
      if (load.mode === "echo") return void socket.send(data);
      const { room, user } = socket.data;
      socket.publish(room, JSON.stringify(said(user, JSON.parse(data as string))), compress);
    },
  },
});
console.log(`listening ${server.port}`);
