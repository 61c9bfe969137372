import { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import type { Server, Socket } from "node:net";
import type { Duplex } from "node:stream";

/**
 * Node gives a server's "upgrade" listeners every request that offers any upgrade, such as h2c.
 * This declines the offer, and has the server read the request again as a plain one.
 */
export function serveWithoutUpgrade(
  server: Server,
  request: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): void {
  const { method, url, httpVersion, rawHeaders } = request;
  let text = `${method} ${url} HTTP/${httpVersion}\r\n`;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    if (!/^upgrade$/i.test(rawHeaders[index]!))
      text += `${rawHeaders[index]}: ${rawHeaders[index + 1]}\r\n`;
  }
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, "latin1"), head]));
  server.emit(
    (socket as Socket & { encrypted?: true }).encrypted ? "secureConnection" : "connection",
    socket,
  );
}
