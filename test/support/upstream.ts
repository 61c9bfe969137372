import { once } from "node:events";
import http from "node:http";
import https from "node:https";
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

/** The address of a port that nothing listens on. */
export async function deadUrl() {
  const server = http.createServer();
  const port = await listen(server);
  await new Promise((resolve) => server.close(resolve));
  return `ws://127.0.0.1:${port}`;
}
