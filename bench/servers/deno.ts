import { load, port } from "host:app";
import { join, said, visitorOf } from "./app.ts";

const onListen = (address: { port: number }) => console.log(`listening ${address.port}`);

Deno.serve({ hostname: "127.0.0.1", port, onListen }, (request) => {
  const { room, user } = visitorOf(request.url, request.headers.get("cookie"));
  const { socket, response } = Deno.upgradeWebSocket(request);
  if (load.mode === "echo") {
    socket.onmessage = ({ data }) => socket.send(data);
    return response;
  }
  socket.onopen = () => {
    const members = join(room, socket);
    socket.onclose = () => members.delete(socket);
    socket.onmessage = ({ data }) => {
      const text = JSON.stringify(said(user, JSON.parse(data)));
      for (const member of members) if (member !== socket) member.send(text);
    };
  };
  return response;
});
