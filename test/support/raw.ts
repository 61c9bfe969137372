// A client written from RFC 6455, for what a well-behaved library refuses to send.
import { once } from "node:events";
import { connect } from "node:net";
import { onTestFinished } from "vitest";
import { Mailbox } from "./mailbox.ts";

export const CONTINUATION = 0;
export const TEXT = 1;
export const BINARY = 2;
export const CLOSE = 8;
export const PING = 9;
export const PONG = 10;

const KEY = Buffer.of(0x37, 0xfa, 0x21, 0x3d);

export function frame(opcode, data = "", { fin = true, rsv = 0, masked = true, key = KEY } = {}) {
  const body = Buffer.from(data);
  const size = body.length < 126 ? 0 : body.length < 65_536 ? 2 : 8;
  const head = Buffer.alloc(2 + size);
  head[0] = (fin ? 0x80 : 0) | (rsv << 4) | opcode;
  head[1] = (masked ? 0x80 : 0) | (size === 0 ? body.length : size === 2 ? 126 : 127);
  if (size === 2) head.writeUInt16BE(body.length, 2);
  if (size === 8) head.writeBigUInt64BE(BigInt(body.length), 2);
  if (!masked) return Buffer.concat([head, body]);
  return Buffer.concat([head, key, body.map((byte, index) => byte ^ key[index & 3])]);
}

export function closeFrame(code, reason = "") {
  return frame(CLOSE, Buffer.concat([Buffer.from([code >> 8, code & 255]), Buffer.from(reason)]));
}

/** A header set to `undefined` is left out. */
export function handshake({ path = "/", method = "GET", headers = {} } = {}) {
  const all = {
    Host: "127.0.0.1",
    Upgrade: "websocket",
    Connection: "Upgrade",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    ...headers,
  };
  const lines = Object.entries(all).filter(([, value]) => value !== undefined);
  return `${method} ${path} HTTP/1.1\r\n${lines.map((line) => `${line.join(": ")}\r\n`).join("")}\r\n`;
}

function parseResponse(bytes: Buffer) {
  const end = bytes.indexOf("\r\n\r\n");
  if (end === -1) return undefined;
  const [statusLine, ...lines] = bytes.toString("latin1", 0, end).split("\r\n");
  const headers = new Headers(lines.map((line) => /^(.*?):\s*(.*)$/.exec(line).slice(1)));
  const status = Number(statusLine.split(" ")[1]);
  const size = end + 4 + (status === 101 ? 0 : Number(headers.get("content-length")));
  if (bytes.length < size) return undefined;
  return { size, status, statusLine, lines, headers, body: bytes.toString("utf8", end + 4, size) };
}

function parseFrame(bytes: Buffer) {
  const short = bytes[1] & 127;
  const start = short < 126 ? 2 : short === 126 ? 4 : 10;
  if (bytes.length < start) return undefined;
  const length =
    short < 126 ? short : short === 126 ? bytes.readUInt16BE(2) : Number(bytes.readBigUInt64BE(2));
  if (bytes.length < start + length) return undefined;
  return {
    size: start + length,
    opcode: bytes[0] & 15,
    isDeflated: Boolean(bytes[0] & 0x40),
    data: bytes.subarray(start, start + length),
  };
}

/** Sends the handshake and does not wait for the answer. */
export async function dial(port: number, request: Parameters<typeof handshake>[0] | Buffer = {}) {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true }).on("error", () => {});
  onTestFinished(() => void socket.destroy());
  const responses = new Mailbox<ReturnType<typeof parseResponse>>();
  const frames = new Mailbox<ReturnType<typeof parseFrame>>();
  let pending = Buffer.alloc(0);
  let status = 0;
  socket.on("data", (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length > 1 && (status === 0 || status === 101)) {
      const item = status ? parseFrame(pending) : parseResponse(pending);
      if (!item) return;
      pending = pending.subarray(item.size);
      (status ? frames : responses).put(item);
      status ||= item.status;
    }
  });
  const ended = new Promise((resolve) => socket.on("close", resolve)).then(() => {
    for (const mailbox of [responses, frames]) mailbox.end("The socket closed");
  });
  await once(socket, "connect");
  socket.write(Buffer.isBuffer(request) ? request : handshake(request));
  return {
    socket,
    ended,
    frames,
    response: responses.next,
    write: (...parts: Buffer[]) => socket.write(Buffer.concat(parts)),
    text: async () => String((await frames.next()).data),
    /** The code of the server's Close frame, or 1006 if it cut the socket with none. */
    async closeCode() {
      for (;;) {
        const next = await frames.next().catch((error) => {
          if (!socket.destroyed) throw error;
        });
        if (!next) return 1006;
        if (next.opcode === CLOSE) return next.data.length > 0 ? next.data.readUInt16BE(0) : 1005;
      }
    },
  };
}
