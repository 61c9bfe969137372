// A raw TCP client that counts frames. It does as little as it can, to outrun every server.
import { connect, type Socket } from "node:net";
import { connect as connectSecurely } from "node:tls";

const PING = 9;
const MASK = [0x37, 0xfa, 0x21, 0x3d];
const readBuffer = Buffer.allocUnsafe(1024 * 1024);

export function maskedFrame(opcode: number, data: Uint8Array): Buffer {
  const size = data.length < 126 ? 0 : data.length < 65_536 ? 2 : 8;
  const head = Buffer.alloc(2 + size);
  head[0] = 0x80 | opcode;
  head[1] = 0x80 | (size === 0 ? data.length : size === 2 ? 126 : 127);
  if (size === 2) head.writeUInt16BE(data.length, 2);
  if (size === 8) head.writeBigUInt64BE(BigInt(data.length), 2);
  return Buffer.concat([
    head,
    Buffer.from(MASK),
    data.map((byte, index) => byte ^ MASK[index & 3]!),
  ]);
}

export interface Listener {
  /** Every data frame must have this opcode, and be compressed or not as this says. */
  opcode: number;
  isCompressed?: boolean;
  isSecure?: boolean;
  greeting: { say?: string; frames: number };
  onFrames(count: number): void;
  onFailure(error: Error): void;
}

const BROWSER_HEADERS = [
  "Host: 127.0.0.1",
  "Connection: Upgrade",
  "Pragma: no-cache",
  "Cache-Control: no-cache",
  "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/156.0.0.0 Safari/537.36",
  "Upgrade: websocket",
  "Origin: http://127.0.0.1",
  "Sec-WebSocket-Version: 13",
  "Accept-Encoding: gzip, deflate, br, zstd",
  "Accept-Language: en-GB,en;q=0.9,de;q=0.8",
  "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==",
].join("\r\n");
const OFFER = "Sec-WebSocket-Extensions: permessage-deflate; client_max_window_bits\r\n";
let opened = 0;

export function openClient(port: number, path: string, listener: Listener): Promise<Socket> {
  return new Promise((resolve, reject) => {
    let isOpen = false;
    let greetings = listener.greeting.frames;
    let carried: Buffer | undefined;
    let toSkip = 0;

    const expected = (listener.isCompressed ? 0xc0 : 0x80) | listener.opcode;

    function onGreeting(): void {
      if (--greetings === 0) resolve(socket);
    }

    /** Returns where the first unfinished header starts. */
    function countFrames(bytes: Buffer, start: number, end: number): number {
      let at = start + toSkip;
      let count = toSkip > 0 && at <= end ? 1 : 0;
      while (at + 2 <= end) {
        const first = bytes[at]!;
        const opcode = first & 15;
        const short = bytes[at + 1]!;
        const body = at + (short < 126 ? 2 : short === 126 ? 4 : 10);
        if (body > end || (opcode === PING && body + short > end)) break;
        const length =
          short < 126
            ? short
            : bytes.readUIntBE(body - (short === 126 ? 2 : 4), short === 126 ? 2 : 4);
        at = body + length;
        if (opcode === PING) socket.write(maskedFrame(10, bytes.subarray(body, at)));
        // Socket.IO's own ping.
        else if (length === 1) socket.write(maskedFrame(1, Buffer.from("3")));
        else if (greetings > 0) onGreeting();
        else if (first !== expected) {
          socket.destroy(
            new Error(`Got a frame that starts with ${first} and has ${length} bytes`),
          );
        } else if (at <= end) count++;
      }
      toSkip = Math.max(at - end, 0);
      if (count > 0) listener.onFrames(count);
      return at;
    }

    function onRead(size: number): boolean {
      const bytes = carried ? Buffer.concat([carried, readBuffer.subarray(0, size)]) : readBuffer;
      const end = carried ? bytes.length : size;
      let at = 0;
      if (!isOpen) {
        const head = bytes.toString("latin1", 0, end);
        isOpen = head.includes("\r\n\r\n");
        if (isOpen) at = head.indexOf("\r\n\r\n") + 4;
        if (isOpen && !head.startsWith("HTTP/1.1 101")) reject(new Error(head));
        else if (isOpen && greetings === 0) resolve(socket);
        else if (isOpen) socket.write(maskedFrame(1, Buffer.from(listener.greeting.say!)));
      }
      if (isOpen) at = countFrames(bytes, at, end);
      carried = at < end ? Buffer.from(bytes.subarray(at, end)) : undefined;
      return true;
    }

    const onread = { buffer: readBuffer, callback: onRead };
    const options = { port, host: "127.0.0.1", onread, rejectUnauthorized: false };
    const socket: Socket = listener.isSecure ? connectSecurely(options) : connect(options);
    socket.setNoDelay();
    socket.on("error", (error) => (isOpen ? listener.onFailure(error) : reject(error)));
    socket.on("end", () => listener.onFailure(new Error("The server closed a connection")));
    const cookie = `Cookie: theme=dark; session=user-${++opened}; consent=1\r\n`;
    // workerd compresses whenever it is offered.
    const offer = listener.isCompressed ? OFFER : "";
    socket.write(`GET ${path} HTTP/1.1\r\n${BROWSER_HEADERS}\r\n${cookie}${offer}\r\n`);
  });
}
