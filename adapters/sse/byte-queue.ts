/** The server gets the backlog in pieces, so that a slow client's progress shows. */
const PIECE_BYTES = 64 * 1024;

/** Bytes that wait. Small runs are packed together, and large ones shared with other queues. */
export class ByteQueue {
  #pieces: Uint8Array[] = [];
  #tail: Uint8Array | undefined;
  #tailLength = 0;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  /** `bytes` must not change afterwards. */
  push(bytes: Uint8Array): void {
    this.#size += bytes.length;
    const length = this.#tailLength + bytes.length;
    if (bytes.length > PIECE_BYTES / 8) {
      this.#sealTail();
      return void this.#pieces.push(bytes);
    }
    if (!this.#tail) this.#tail = bytes;
    else {
      // The first run is the caller's, and is exactly full.
      if (length > this.#tail.length) {
        const grown = new Uint8Array(length * 2);
        grown.set(this.#tail.subarray(0, this.#tailLength));
        this.#tail = grown;
      }
      this.#tail.set(bytes, this.#tailLength);
    }
    this.#tailLength = length;
    if (length >= PIECE_BYTES) this.#sealTail();
  }

  /** The next piece of a queue that is not empty. */
  take(): Uint8Array {
    if (this.#pieces.length === 0) this.#sealTail();
    const first = this.#pieces[0]!;
    if (first.length > PIECE_BYTES) this.#pieces[0] = first.subarray(PIECE_BYTES);
    else this.#pieces.shift();
    this.#size -= Math.min(first.length, PIECE_BYTES);
    return first.subarray(0, PIECE_BYTES);
  }

  #sealTail(): void {
    if (this.#tail) this.#pieces.push(this.#tail.subarray(0, this.#tailLength));
    this.#tail = undefined;
    this.#tailLength = 0;
  }
}
