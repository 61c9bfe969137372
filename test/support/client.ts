import { onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { Mailbox } from "./mailbox.ts";

/** Wraps either end of a `ws` connection. Text arrives as strings and binary as Buffers. */
export function watch(ws: WebSocket) {
  const inbox = new Mailbox<string | Buffer>();
  ws.on("message", (data: Buffer, isBinary) => inbox.put(isBinary ? data : data.toString()));
  ws.on("error", () => {});
  const closed = new Promise<{ code: number; reason: string }>((resolve) => {
    ws.on("close", (code, reason) => {
      inbox.end(`The connection closed with ${code} ${reason}`);
      resolve({ code, reason: String(reason) });
    });
  });
  const send = (data) => ws.send(data);
  return {
    ws,
    inbox,
    closed,
    send,
    next: inbox.next,
    take: inbox.take,
    json: async () => JSON.parse(String(await inbox.next())),
    ask: (data) => (send(data), inbox.next()),
    close: (code?: number, reason?: string) => (ws.close(code, reason), closed),
  };
}

/** A real client, which is cut when the test ends. */
export async function connect(url: string, { protocols = [], ...options } = {}) {
  // After a closing handshake, a Durable Object may hold the socket open until it hibernates.
  const defaults = { perMessageDeflate: false, closeTimeout: 2000 };
  const ws = new WebSocket(url, protocols, { ...defaults, ...options });
  onTestFinished(() => ws.terminate());
  const client = watch(ws);
  let response;
  ws.on("upgrade", (given) => (response = given));
  await new Promise((resolve, reject) => ws.once("open", resolve).once("error", reject));
  return { ...client, headers: response.headers, socket: response.socket };
}
