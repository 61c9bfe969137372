// Messages packed into bytes: each a kind, a 32-bit length and the data. The kinds are RFC 6455's.

export const TEXT = 1;
export const BINARY = 2;
export const CLOSE = 8;

const HEADER_BYTES = 5;

export function frameHeader(kind: number, length: number): Uint8Array<ArrayBuffer> {
  return Uint8Array.of(kind, length >>> 24, length >>> 16, length >>> 8, length);
}

/** Splits a body into frames. Memory grows with the bytes that came, not with those announced. */
export class FrameReader {
  readonly #maxLength: (kind: number) => number;
  #buffer = new Uint8Array(0);
  #start = 0;
  #end = 0;

  constructor(maxLength: (kind: number) => number) {
    this.#maxLength = maxLength;
  }

  get isMidFrame(): boolean {
    return this.#end > this.#start;
  }

  push(chunk: Uint8Array): void {
    if (this.#end + chunk.length > this.#buffer.length) {
      const held = this.#buffer.subarray(this.#start, this.#end);
      this.#buffer = new Uint8Array(held.length * 2 + chunk.length);
      this.#buffer.set(held);
      this.#start = 0;
      this.#end = held.length;
    }
    this.#buffer.set(chunk, this.#end);
    this.#end += chunk.length;
  }

  /** The next whole frame, if there is one. */
  next(): { kind: number; data: Uint8Array } | "too big" | undefined {
    const body = this.#start + HEADER_BYTES;
    if (body > this.#end) return undefined;
    const kind = this.#buffer[this.#start]!;
    const length = new DataView(this.#buffer.buffer).getUint32(this.#start + 1);
    if (length > this.#maxLength(kind)) return "too big";
    if (body + length > this.#end) return undefined;
    this.#start = body + length;
    return { kind, data: this.#buffer.slice(body, this.#start) };
  }
}
