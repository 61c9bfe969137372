import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { applyMask, viewOf } from "./frame.ts";

// ws unmasks a byte at a time unless its native add-on is installed, which is over half the cost of
// a large message. It skips a frame whose key is zero. So each frame is rewritten, as it arrives,
// into the same frame with that key. ws still parses and checks all of it.

const KEY_BYTES = 4;

/** Follows one client's frames (RFC 6455, section 5.2). It must be given every byte, in order. */
export class Unmasker {
  /** How much of the current header has passed, and where in it the key starts. */
  #seen = 0;
  #keyAt = 2;
  #dataLeft = 0;
  #key = 0;

  rewrite(chunk: Uint8Array): void {
    const view = viewOf(chunk);
    for (let at = 0; at < chunk.length;) {
      if (this.#seen < this.#keyAt + KEY_BYTES) this.#readHeader(chunk, at++);
      else {
        const end = Math.min(at + this.#dataLeft, chunk.length);
        this.#key = applyMask(view, at, end, this.#key);
        this.#dataLeft -= end - at;
        if (this.#dataLeft === 0) this.#seen = 0;
        at = end;
      }
    }
  }

  /** A frame with no key is misread here, but ws ends the connection at its second byte. */
  #readHeader(chunk: Uint8Array, at: number): void {
    const byte = chunk[at]!;
    const index = this.#seen++;
    if (index === 1) {
      const length = byte & 127;
      this.#keyAt = length < 126 ? 2 : length === 126 ? 4 : 10;
      this.#dataLeft = length < 126 ? length : 0;
    } else if (index >= this.#keyAt) {
      this.#key = (this.#key >>> 8) | (byte << 24);
      chunk[at] = 0;
    } else if (index > 1) this.#dataLeft = this.#dataLeft * 256 + byte;
  }
}

const kUnmasker = Symbol("unmasker");
type UnmaskedSocket = Socket & { [kUnmasker]: Unmasker };

function push(this: UnmaskedSocket, chunk: Uint8Array | null): boolean {
  if (chunk) this[kUnmasker].rewrite(chunk);
  return Socket.prototype.push.call(this, chunk);
}

/**
 * Hooks `push` and not "data", because ws also reads what a closed socket had buffered, with no
 * event. A socket that has already taken in a frame is left as it is.
 */
export function unmaskAhead(socket: Duplex): void {
  const isPlain = socket instanceof Socket && socket.push === Socket.prototype.push;
  if (isPlain && socket.readableLength === 0)
    Object.assign(socket, { push, [kUnmasker]: new Unmasker() });
}
