// With server_no_context_takeover (RFC 7692, section 7.1.1.1) a message compresses to the same bytes
// for every peer, so a publish is deflated once.
import { constants, deflateRaw, deflateRawSync, type ZlibOptions } from "node:zlib";
import type { Outgoing, PerMessageDeflateOptions } from "../../src/core/index.ts";
import type { Framable } from "./outbox.ts";

/** As in ws. Shorter messages gain little. */
const DEFAULT_THRESHOLD = 1024;
/** In bytes or characters. Deflating more would block the loop for over a few milliseconds. */
const MAX_SYNC_LENGTH = 64 * 1024;
/** A flush ends with these bytes, which are left out. */
const TAIL_BYTES = 4;

/** A message that is being deflated off the loop. Until then, `message` is the plain one. */
interface Deflating {
  message: Framable;
  done: Promise<void> | undefined;
}

export class Deflater {
  readonly #options: ZlibOptions;
  readonly #results = new WeakMap<Outgoing, Deflating>();

  constructor(options: ZlibOptions) {
    this.#options = { ...options, finishFlush: constants.Z_SYNC_FLUSH };
  }

  deflate(message: Outgoing): Deflating {
    const known = this.#results.get(message);
    if (known) return known;
    const result: Deflating = { message, done: undefined };
    this.#results.set(message, result);
    const take = (bytes: Uint8Array): void => {
      const raw = bytes.subarray(0, -TAIL_BYTES);
      if (raw.length < message.raw.length)
        result.message = { raw, isBinary: message.isBinary, isDeflated: true };
    };
    if (message.raw.length <= MAX_SYNC_LENGTH) take(deflateRawSync(message.raw, this.#options));
    else {
      result.done = new Promise((resolve) =>
        deflateRaw(message.keep().raw, this.#options, (error, bytes) => {
          if (!error) take(bytes);
          resolve((result.done = undefined));
        }),
      );
    }
    return result;
  }
}

/** How one peer's messages are compressed. */
export interface Deflation {
  readonly deflater: Deflater;
  readonly threshold: number;
}

/** One for each set of zlib's settings, of which there are only so many. */
const deflaters = new Map<string, Deflater>();

/** `agreed` is the extension's line in the 101. With context takeover there is nothing to share. */
export function deflationFor(
  agreed: string,
  given: PerMessageDeflateOptions,
): Deflation | undefined {
  if (!agreed.includes("server_no_context_takeover")) return undefined;
  const { level, memLevel, strategy } = given.zlibDeflateOptions ?? {};
  // zlib has no window of 8 bits. With 9 it reaches back less than 256 bytes all the same.
  const windowBits = Math.max(Number(/server_max_window_bits=(\d+)/.exec(agreed)?.[1] ?? 15), 9);
  const options = { level, memLevel, strategy, windowBits };
  const key = JSON.stringify(options);
  if (!deflaters.has(key)) deflaters.set(key, new Deflater(options));
  return { deflater: deflaters.get(key)!, threshold: given.threshold ?? DEFAULT_THRESHOLD };
}
