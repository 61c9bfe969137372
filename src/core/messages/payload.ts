import { decodeText } from "../../support/bytes.ts";
import { wrapError, WSError } from "../../support/errors.ts";
import type { SendOptions } from "../types/peer.ts";
import type { Outgoing } from "../types/seam.ts";
import { IncomingMessage } from "./incoming.ts";

export class Payload implements Outgoing {
  // One is made for every message. Declared fields need no initialiser, which is slow on Bun.
  declare raw: string | Uint8Array;
  declare readonly isBinary: boolean;
  declare readonly options: SendOptions | undefined;
  declare private isBorrowed: boolean;
  declare private decoded: string | undefined;

  constructor(
    raw: string | Uint8Array,
    isBinary: boolean,
    options?: SendOptions,
    isBorrowed = false,
  ) {
    this.raw = raw;
    this.isBinary = isBinary;
    this.options = options;
    this.isBorrowed = isBorrowed;
  }

  get data(): string | Uint8Array {
    const raw = this.raw;
    return this.isBinary || typeof raw === "string" ? raw : (this.decoded ??= decodeText(raw));
  }

  keep(): this {
    const raw = this.raw;
    if (typeof raw === "string") return this;
    // A small view would hold on to the whole of an engine's read.
    if (this.isBorrowed || raw.length * 2 < raw.buffer.byteLength) this.raw = new Uint8Array(raw);
    this.isBorrowed = false;
    return this;
  }
}

/** Serialises what an app sends, or throws INVALID_DATA. */
export function toPayload(data: unknown, options?: SendOptions): Payload {
  if (typeof data === "string") {
    // Some engines send half a surrogate pair as invalid UTF-8, which ends any client that gets it.
    return new Payload(data.toWellFormed(), false, options);
  }
  if (data instanceof Payload) return data;
  if (data instanceof IncomingMessage) {
    const source = IncomingMessage.lend(data);
    if (source === undefined) return toPayload(data.rawData, options);
    return new Payload(source, data.isBinary, options);
  }
  const bytes = viewBytes(data);
  if (bytes) return new Payload(bytes, true, options, true);
  return new Payload(toJsonText(data), false, options);
}

function viewBytes(data: unknown): Uint8Array | undefined {
  if (data instanceof Uint8Array) return data;
  if (ArrayBuffer.isView(data))
    return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  // The tag also matches shared buffers, and those of another realm.
  return tagOf(data)?.endsWith("ArrayBuffer") ? new Uint8Array(data as ArrayBuffer) : undefined;
}

function toJsonText(data: unknown): string {
  if (data === null || data === undefined) return "";
  if (typeof data === "bigint") return String(data);
  const {
    then,
    arrayBuffer,
    [Symbol.asyncIterator]: iterate,
  } = data as Record<PropertyKey, unknown>;
  // JSON would turn a promise, a Blob or a stream into "{}".
  const isDeferred =
    typeof then === "function" ||
    typeof arrayBuffer === "function" ||
    typeof iterate === "function";
  let text: string | undefined;
  try {
    if (!isDeferred) text = JSON.stringify(data);
  } catch (cause) {
    throw wrapError("INVALID_DATA", "Cannot send this value as JSON", cause);
  }
  if (text !== undefined) return text;
  const kind = tagOf(data) ?? (isDeferred ? "stream" : typeof data);
  throw new WSError("INVALID_DATA", `Cannot send a ${kind}: give text, bytes or a JSON value`);
}

function tagOf(data: unknown): string | undefined {
  return (data as { [Symbol.toStringTag]?: string } | undefined)?.[Symbol.toStringTag];
}
