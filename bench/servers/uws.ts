import { mode, port } from "host:app";
import { listen, uws } from "../../harness/hosts/uws-engine.ts";

const server = uws.App();
server.ws<{ topic: string }>("/*", {
  maxPayloadLength: 2 ** 24,
  maxBackpressure: 2 ** 24,
  upgrade(response, request, context) {
    const data = { topic: request.getQuery("topic") };
    response.upgrade(data, request.getHeader("sec-websocket-key"), "", "", context);
  },
  open(socket) {
    if (mode === "publish") socket.subscribe(socket.getUserData().topic);
  },
  message(socket, data, isBinary) {
    const content = isBinary ? data : Buffer.from(data).toString();
    if (mode === "echo") socket.send(content, isBinary);
    else server.publish(socket.getUserData().topic, content, isBinary);
  },
});
listen(server, port);
