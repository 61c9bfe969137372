import { mode, port } from "host:app";
import { join } from "./rooms.ts";

const onListen = (address: { port: number }) => console.log(`listening ${address.port}`);

Deno.serve({ hostname: "127.0.0.1", port, onListen }, (request) => {
  const { url } = request;
  const { socket, response } = Deno.upgradeWebSocket(request);
  if (mode === "echo") {
    socket.onmessage = ({ data }) => socket.send(data);
    return response;
  }
  socket.onopen = () => {
    const room = join(url, socket);
    socket.onmessage = ({ data }) => {
      for (const member of room) member.send(data);
    };
  };
  return response;
});
