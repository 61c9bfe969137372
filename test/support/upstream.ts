import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";
import { watch } from "./client.ts";
import { Mailbox } from "./mailbox.ts";

/** Listens until the test ends, and then cuts its connections. */
export async function listen(server, path?: string) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  server.listen(path ? { path } : { host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

/** A plain `ws` server. With `hold`, each handshake waits in `handshakes` for the test. */
export async function startUpstream({ hold = false, tls, path, ...options } = {}) {
  const wss = new WebSocketServer({ noServer: true, ...options });
  const connections = new Mailbox();
  const handshakes = new Mailbox();
  const server = tls ? https.createServer(tls) : http.createServer();
  server.on("upgrade", (request, socket, head) => {
    const accept = () =>
      wss.handleUpgrade(request, socket, head, (ws) =>
        connections.put({ ...watch(ws), request, socket }),
      );
    const left = new Promise((resolve) => socket.on("end", resolve).on("close", resolve));
    if (hold) handshakes.put({ accept, socket, left });
    else accept();
  });
  const port = await listen(server, path);
  return {
    wss,
    handshakes,
    connections,
    next: connections.next,
    url: `${tls ? "wss" : "ws"}://127.0.0.1:${port}`,
  };
}

/**
 * The address of a port that nothing listens on. A connection keeps it in use, since a free one may
 * go to the next server that starts, such as the very proxy under test.
 */
export async function deadUrl() {
  const holder = net.connect(await listen(net.createServer()), "127.0.0.1").on("error", () => {});
  await once(holder, "connect");
  return `ws://127.0.0.1:${holder.localPort}`;
}
