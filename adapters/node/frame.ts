import { Buffer } from "node:buffer";
import { randomFillSync } from "node:crypto";

/** The longest header of RFC 6455, section 5.2, with its mask. */
export const MAX_HEADER_BYTES = 14;

/** Marks a compressed message in a frame's first byte (RFC 7692, section 6). */
export const DEFLATED = 0x40;

export function headerSize(length: number): number {
  return length < 126 ? 2 : length < 65_536 ? 4 : 10;
}

/** Writes an unmasked header for a whole message, and returns where the data starts. */
export function writeHeader(target: Buffer, at: number, length: number, isBinary: boolean): number {
  target[at] = isBinary ? 0x82 : 0x81;
  if (length < 126) {
    target[at + 1] = length;
    return at + 2;
  }
  if (length < 65_536) {
    target[at + 1] = 126;
    return target.writeUInt16BE(length, at + 2);
  }
  target[at + 1] = 127;
  return target.writeBigUInt64BE(BigInt(length), at + 2);
}

/** Writes a server's frame, and returns where it ends. `target` has room for any encoding. */
export function writeFrame(
  target: Buffer,
  at: number,
  data: string | Uint8Array,
  isBinary: boolean,
): number {
  if (typeof data !== "string") {
    const start = writeHeader(target, at, data.length, isBinary);
    target.set(data, start);
    return start + data.length;
  }
  // Assuming ASCII saves a pass over the text. A wrong guess at the header's size costs a move.
  const guess = at + headerSize(data.length);
  const length = target.write(data, guess);
  const start = at + headerSize(length);
  if (start !== guess) target.copyWithin(start, guess, guess + length);
  return writeHeader(target, at, length, false) + length;
}

const encoder = /* @__PURE__ */ new TextEncoder();

/** As `Buffer.from`, but with no pass to measure text that turns out to be ASCII. */
export function encodeLarge(text: string): Buffer {
  const bytes = Buffer.allocUnsafeSlow(text.length);
  const { read, written } = encoder.encodeInto(text, bytes);
  if (read === text.length) return bytes;
  return Buffer.concat([bytes.subarray(0, written), Buffer.from(text.slice(read))]);
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function applyMask(view: DataView, start: number, end: number, key: number): void {
  let at = start;
  for (; at + 16 <= end; at += 16) {
    view.setInt32(at, view.getInt32(at, true) ^ key, true);
    view.setInt32(at + 4, view.getInt32(at + 4, true) ^ key, true);
    view.setInt32(at + 8, view.getInt32(at + 8, true) ^ key, true);
    view.setInt32(at + 12, view.getInt32(at + 12, true) ^ key, true);
  }
  for (; at < end; at++) {
    view.setUint8(at, view.getUint8(at) ^ key);
    key = (key >>> 8) | (key << 24);
  }
}

const keys = /* @__PURE__ */ Buffer.alloc(8192);
let keysUsed = keys.length;
/** Making a view costs more than masking a small frame, and most frames share one target. */
const views = /* @__PURE__ */ new WeakMap<Buffer, DataView>();

/** Writes a client's frame, and returns where it ends. */
export function writeMaskedFrame(
  target: Buffer,
  at: number,
  data: string | Uint8Array,
  isBinary: boolean,
): number {
  const bytes = typeof data === "string" ? Buffer.from(data) : data;
  if (keysUsed === keys.length) {
    randomFillSync(keys);
    keysUsed = 0;
  }
  const key = keys.readInt32LE(keysUsed);
  keysUsed += 4;
  const start = target.writeInt32LE(key, writeHeader(target, at, bytes.length, isBinary));
  target[at + 1]! |= 0x80;
  target.set(bytes, start);
  let view = views.get(target);
  if (!view) views.set(target, (view = viewOf(target)));
  applyMask(view, start, start + bytes.length, key);
  return start + bytes.length;
}
