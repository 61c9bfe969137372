import { load, port } from "host:app";
import { listen, uws } from "../../harness/hosts/uws-engine.ts";
import { said, type Visitor, visitorOf } from "./app.ts";

const compress = Boolean(load.isCompressed);
const server = uws.App();
server.ws<Visitor>("/*", {
  maxPayloadLength: 2 ** 24,
  maxBackpressure: 2 ** 24,
  compression: compress ? uws.SHARED_COMPRESSOR : uws.DISABLED,
  upgrade(response, request, context) {
    const visitor = visitorOf(`/?${request.getQuery()}`, request.getHeader("cookie"));
    const offer = request.getHeader("sec-websocket-extensions");
    response.upgrade(visitor, request.getHeader("sec-websocket-key"), "", offer, context);
  },
  open(socket) {
    if (load.mode === "room") socket.subscribe(socket.getUserData().room);
  },
  message(socket, data, isBinary) {
    const content = isBinary ? data : Buffer.from(data).toString();
    if (load.mode === "echo") return void socket.send(content, isBinary);
    const { room, user } = socket.getUserData();
    socket.publish(
      room,
      JSON.stringify(said(user, JSON.parse(content as string))),
      false,
      compress,
    );
  },
});
listen(server, port);
