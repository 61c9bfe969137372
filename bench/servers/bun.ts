import { mode, port } from "host:app";

const server = Bun.serve<{ topic: string }>({
  hostname: "127.0.0.1",
  port,
  fetch(request, server) {
    server.upgrade(request, { data: { topic: new URL(request.url).searchParams.get("topic")! } });
  },
  websocket: {
    open(socket) {
      if (mode === "publish") socket.subscribe(socket.data.topic);
    },
    message(socket, data) {
      if (mode === "echo") socket.send(data);
      else server.publish(socket.data.topic, data);
    },
  },
});
console.log(`listening ${server.port}`);
