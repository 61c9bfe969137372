interface NativeBuffer {
  toString(encoding: "base64"): string;
  write(text: string, encoding: "base64"): number;
}

/** Where there is one, it is many times faster than `btoa` and `atob`. */
const { Buffer } = globalThis as {
  Buffer?: { from(buffer: ArrayBufferLike, offset?: number, length?: number): NativeBuffer };
};

const CHUNK = 0x8000;

export function toBase64(bytes: Uint8Array & { toBase64?(): string }): string {
  if (bytes.toBase64) return bytes.toBase64();
  if (Buffer) return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");
  let binary = "";
  // One call with a large array would overflow the stack.
  for (let at = 0; at < bytes.length; at += CHUNK) {
    binary += Reflect.apply(String.fromCharCode, undefined, bytes.subarray(at, at + CHUNK));
  }
  return btoa(binary);
}

/** Throws if the text is not base64. */
export function fromBase64(text: string): Uint8Array<ArrayBuffer> {
  const native = Uint8Array as { fromBase64?(text: string): Uint8Array<ArrayBuffer> };
  if (native.fromBase64) return native.fromBase64(text);
  if (Buffer && text.length % 4 === 0) {
    const padding = text.endsWith("==") ? 2 : text.endsWith("=") ? 1 : 0;
    const bytes = new Uint8Array((text.length / 4) * 3 - padding);
    // It skips what is not base64, and then writes less.
    if (Buffer.from(bytes.buffer).write(text, "base64") === bytes.length) return bytes;
  }
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  return bytes;
}
