import { decodeText, encodeText } from "../../support/bytes.ts";
import type { Message, Peer } from "../types/peer.ts";

export class IncomingMessage implements Message {
  // One is made for every message. Declared fields need no initialiser, which is slow on Bun.
  declare readonly peer: Peer;
  declare readonly isBinary: boolean;
  declare private readonly source: string | Uint8Array;
  declare private isSourceLent: true | undefined;
  declare private decoded: string | undefined;
  declare private bytes: Uint8Array<ArrayBuffer> | undefined;
  declare private rarelyUsed: { id?: string; blob?: Blob; json?: unknown } | undefined;

  constructor(peer: Peer, source: string | Uint8Array, isBinary: boolean) {
    this.peer = peer;
    this.isBinary = isBinary;
    this.source = source;
  }

  /** The data as it arrived, for forwarding with no copy, unless the app can already change it. */
  static lend(message: IncomingMessage): string | Uint8Array | undefined {
    if (message.bytes) return undefined;
    message.isSourceLent = true;
    return message.source;
  }

  get id(): string {
    return ((this.rarelyUsed ??= {}).id ??= crypto.randomUUID());
  }

  get rawData(): string | Uint8Array {
    return this.isBinary ? this.uint8Array() : this.text();
  }

  get data(): string | Uint8Array {
    return this.rawData;
  }

  text(): string {
    const source = this.source;
    return typeof source === "string" ? source : (this.decoded ??= decodeText(source));
  }

  json<T = unknown>(): T {
    return ((this.rarelyUsed ??= {}).json ??= JSON.parse(this.text())) as T;
  }

  uint8Array(): Uint8Array<ArrayBuffer> {
    if (this.bytes) return this.bytes;
    const source = this.source;
    if (typeof source === "string") return (this.bytes = encodeText(source));
    // A view into an engine's larger buffer would pin it, and expose other clients' bytes.
    const isOwn = this.isBinary && !this.isSourceLent && source.length === source.buffer.byteLength;
    this.bytes = isOwn ? new Uint8Array(source.buffer as ArrayBuffer) : new Uint8Array(source);
    return this.bytes;
  }

  arrayBuffer(): ArrayBuffer {
    return this.uint8Array().buffer;
  }

  blob(): Blob {
    return ((this.rarelyUsed ??= {}).blob ??= new Blob([this.uint8Array()]));
  }

  toString(): string {
    return this.text();
  }

  toJSON(): string {
    return this.text();
  }

  [Symbol.for("nodejs.util.inspect.custom")](): string {
    if (this.isBinary) return `Message <${this.source.length} bytes>`;
    const text = this.text();
    return `Message ${JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text)}`;
  }
}
