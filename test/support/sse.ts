import { once } from "node:events";
import { get } from "node:http";
import net from "node:net";
import { WebSocketSSE } from "anyws/websocket/sse";
import { onTestFinished } from "vitest";
import { Mailbox } from "./mailbox.ts";
import { listen } from "./upstream.ts";

/** A relay, so that a test can stall or cut the stream, which is its first connection. */
async function relayTo(port: number) {
  const links = new Mailbox();
  const server = net.createServer((near) => {
    const far = net.connect(port, "127.0.0.1").on("error", () => {});
    far.on("data", (chunk) => near.write(chunk)).on("close", () => near.end());
    near.on("close", () => far.destroy()).pipe(far);
    links.put(far);
  });
  return { port: await listen(server), stream: links.next };
}

/** The test clients' methods over SSE. `skip` is called for what only a WebSocket can do. */
export function overSse(port: number, skip: () => never) {
  async function connect(path = "/", { protocols = [], headers = {} } = {}) {
    const relay = await relayTo(port);
    const ws = new WebSocketSSE(`http://127.0.0.1:${relay.port}${path}`, { protocols, headers });
    ws.binaryType = "arraybuffer";
    onTestFinished(() => ws.close());
    const inbox = new Mailbox();
    ws.onmessage = ({ data }) => inbox.put(typeof data === "string" ? data : Buffer.from(data));
    const closed = new Promise((resolve) => {
      ws.onclose = ({ code, reason }) => {
        inbox.end(`The connection closed with ${code}`);
        resolve({ code, reason });
      };
    });
    await new Promise((resolve, reject) => {
      ws.onopen = resolve;
      ws.onerror = ({ error }) => reject(error);
    });
    const socket = await relay.stream();
    const send = (data) => void ws.send(data);
    return {
      ws: Object.assign(ws, { terminate: () => socket.destroy() }),
      port: relay.port,
      socket,
      inbox,
      closed,
      send,
      next: inbox.next,
      take: inbox.take,
      json: async () => JSON.parse(await inbox.next()),
      ask: (data) => (send(data), inbox.next()),
      close: (code?, reason?) => (ws.close(code, reason), closed),
      get headers() {
        return skip();
      },
    };
  }

  /** A stream that opens counts as a 101. */
  async function dial({ path = "/", method = "GET", headers = {} } = {}) {
    const given = Object.entries({ Host: "127.0.0.1", ...headers }).filter(
      ([, value]) => value !== undefined,
    );
    if (method !== "GET" || Object.keys(headers).some(skipsOn)) skip();
    const request = get({
      port,
      host: "127.0.0.1",
      path,
      agent: false,
      headers: Object.fromEntries(given),
    }).on("error", () => {});
    onTestFinished(() => void request.destroy());
    const answered = new Promise((resolve) => request.on("response", resolve));
    const [socket] = await once(request, "socket");
    async function response() {
      const answer = (await answered).on("error", () => {});
      const isOpen = answer.statusCode === 200;
      const pairs = answer.rawHeaders.flatMap((name, at, all) =>
        at % 2 ? [] : [[name, all[at + 1]]],
      );
      return {
        status: isOpen ? 101 : answer.statusCode,
        statusLine: `HTTP/1.1 ${answer.statusCode} ${answer.statusMessage}`,
        headers: new Headers(pairs),
        body: isOpen ? (answer.resume(), "") : String(Buffer.concat(await answer.toArray())),
      };
    }
    return { socket, response };
  }

  const answer = async (request?) => (await dial(request)).response();
  return {
    connect,
    dial: (request?) => (Buffer.isBuffer(request) ? skip() : dial(request)),
    answer,
    raw: skip,
  };
}

const skipsOn = (header: string) => /^(sec-websocket|upgrade|connection)/i.test(header);
