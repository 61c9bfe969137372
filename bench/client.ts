// A raw TCP client that counts frames. It does as little as it can, to outrun every server.
import { connect, type Socket } from "node:net";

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
  /** Every data frame must have this opcode and length. */
  opcode: number;
  bytes: number;
  onFrames(count: number): void;
  onFailure(error: Error): void;
}

export function openClient(port: number, path: string, listener: Listener): Promise<Socket> {
  return new Promise((resolve, reject) => {
    let isOpen = false;
    let carried: Buffer | undefined;
    let toSkip = 0;

    /** Returns where the first unfinished header starts. */
    function countFrames(bytes: Buffer, start: number, end: number): number {
      let at = start + toSkip;
      let count = toSkip > 0 && at <= end ? 1 : 0;
      while (at + 2 <= end) {
        const opcode = bytes[at]! & 15;
        const short = bytes[at + 1]!;
        const body = at + (short < 126 ? 2 : short === 126 ? 4 : 10);
        if (body > end || (opcode === PING && body + short > end)) break;
        const length =
          short < 126
            ? short
            : bytes.readUIntBE(body - (short === 126 ? 2 : 4), short === 126 ? 2 : 4);
        at = body + length;
        if (opcode === PING) socket.write(maskedFrame(10, bytes.subarray(body, at)));
        else if (opcode !== listener.opcode || length !== listener.bytes) {
          socket.destroy(new Error(`Got a frame with opcode ${opcode} and ${length} bytes`));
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
        if (isOpen && head.startsWith("HTTP/1.1 101")) resolve(socket);
        else if (isOpen) reject(new Error(head));
      }
      if (isOpen) at = countFrames(bytes, at, end);
      carried = at < end ? Buffer.from(bytes.subarray(at, end)) : undefined;
      return true;
    }

    const onread = { buffer: readBuffer, callback: onRead };
    const socket = connect({ port, host: "127.0.0.1", noDelay: true, onread });
    socket.on("error", (error) => (isOpen ? listener.onFailure(error) : reject(error)));
    socket.on("end", () => listener.onFailure(new Error("The server closed a connection")));
    socket.write(
      `GET ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n` +
        "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n",
    );
  });
}
