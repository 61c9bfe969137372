import { WebSocketSSE } from "anyws/websocket/sse";
import { onTestFinished } from "vitest";
import { Mailbox } from "./mailbox.ts";

/** The test clients' methods over SSE. `skip` is called for what only a WebSocket can do. */
export function overSse(port: number, skip: () => never) {
  async function connect(path = "/", { protocols = [], headers = {} } = {}) {
    const socket = new WebSocketSSE(`http://127.0.0.1:${port}${path}`, { protocols, headers });
    socket.binaryType = "arraybuffer";
    onTestFinished(() => socket.close());
    const inbox = new Mailbox();
    socket.onmessage = ({ data }) => inbox.put(typeof data === "string" ? data : Buffer.from(data));
    const closed = new Promise((resolve) => {
      socket.onclose = ({ code, reason }) => {
        inbox.end(`The connection closed with ${code}`);
        resolve({ code, reason });
      };
    });
    await new Promise((resolve, reject) => {
      socket.onopen = resolve;
      socket.onerror = ({ error }) => reject(error);
    });
    const send = (data) => void socket.send(data);
    return {
      ws: Object.assign(socket, { terminate: skip }),
      inbox,
      closed,
      send,
      next: inbox.next,
      take: inbox.take,
      json: async () => JSON.parse(await inbox.next()),
      ask: (data) => (send(data), inbox.next()),
      close: (code?, reason?) => (socket.close(code, reason), closed),
      get socket() {
        return skip();
      },
      get headers() {
        return skip();
      },
    };
  }

  async function answer({ path = "/", headers = {} } = {}) {
    if (Object.keys(headers).length > 0) skip();
    const response = await fetch(`http://127.0.0.1:${port}${path}`);
    const body = response.ok ? await response.body.cancel() : await response.text();
    const statusLine = `HTTP/1.1 ${response.status} ${response.statusText}`;
    return {
      status: response.ok ? 101 : response.status,
      statusLine,
      headers: response.headers,
      body,
    };
  }

  return { connect, answer, raw: skip, dial: skip };
}
