import type { AdapterConnection, Outgoing, Transport } from "../../src/core/index.ts";
import { CLOSE_EVENT, type EventFields, formatEvent } from "../../src/sse/event-stream.ts";
import { encodeText } from "../../src/support/bytes.ts";
import { WSError } from "../../src/support/errors.ts";
import { SECOND_LOOK_MS, type Timer, unref } from "../../src/support/timers.ts";
import { ByteQueue } from "./byte-queue.ts";

/** Once for all of a publish's subscribers. */
const encoded = new WeakMap<Outgoing, Uint8Array>();

function encode(message: Outgoing): Uint8Array {
  let bytes = encoded.get(message);
  bytes ??= encodeText(formatEvent(message.data, checkFields(message.options)));
  encoded.set(message, bytes);
  return bytes;
}

function checkFields({ event, id, retry }: EventFields = {}): EventFields {
  const hasBreak = ["\r", "\n", "\0"].some((character) => `${event}${id}`.includes(character));
  const isBadRetry = retry !== undefined && !(Number.isSafeInteger(retry) && retry >= 0);
  if (!hasBreak && !isBadRetry && !String(event).startsWith("anyws-")) return { event, id, retry };
  const rules = '`event` and `id` are one line, `retry` is whole, and "anyws-" names are reserved';
  throw new WSError("INVALID_DATA", `Cannot send this event: ${rules}`);
}

/** A response body that holds what the server has not asked for yet. */
export class StreamTransport implements Transport {
  readonly native: ReadableStream<Uint8Array>;
  readonly connection: AdapterConnection;
  /** While this is set, the client's POST is not read. */
  resumed: Promise<void> | undefined;
  isPosting = false;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #queue = new ByteQueue();
  #isPulling = false;
  #isClosing = false;
  #isEnded = false;
  #fedAt = Date.now();
  #onResume: (() => void) | undefined;
  readonly #keepAlive: Timer;

  constructor(connection: AdapterConnection, keepAliveInterval: number, idleTimeout: number) {
    this.connection = connection;
    this.#keepAlive = unref(setInterval(() => this.#onTick(idleTimeout), keepAliveInterval));
    const source: UnderlyingDefaultSource<Uint8Array> = {
      start: (controller) => (this.#controller = controller),
      pull: () => this.#onPull(),
      cancel: () => this.#end(),
    };
    this.native = new ReadableStream(source, { highWaterMark: 0 });
  }

  get bufferedAmount(): number {
    return this.#queue.size;
  }

  send(message: Outgoing): void {
    this.#push(encode(message));
  }

  write(text: string): void {
    this.#push(encodeText(text));
  }

  #push(bytes: Uint8Array): void {
    if (this.#isEnded) return;
    if (this.#queue.size === 0) queueMicrotask(() => this.#feed());
    this.#queue.push(bytes);
  }

  close(code: number, reason: string): void {
    this.write(formatEvent(JSON.stringify({ code, reason }), { event: CLOSE_EVENT }));
    this.#isClosing = true;
  }

  terminate(): void {
    // A server that is waiting for its client would not read on to an orderly end.
    const isStalled = !this.#isPulling && (this.#queue.size > 0 || this.#isClosing);
    // Deno sees an error no sooner than an end, and would print it.
    if (isStalled && !("Deno" in globalThis)) this.#controller.error();
    else if (!this.#isEnded) this.#controller.close();
    this.#end();
  }

  pause(): void {
    this.resumed = new Promise((resolve) => (this.#onResume = resolve));
  }

  resume(): void {
    this.resumed = undefined;
    this.#onResume?.();
  }

  #onPull(): void {
    this.#isPulling = true;
    this.#feed();
  }

  #feed(): void {
    if (!this.#isPulling) return;
    if (this.#queue.size === 0) return this.#isClosing ? this.terminate() : undefined;
    this.#isPulling = false;
    this.#fedAt = Date.now();
    this.#controller.enqueue(this.#queue.take());
    this.connection.drain();
  }

  /** A client cannot answer a comment, but one that has gone stops taking them. */
  #onTick(idleTimeout: number): void {
    if (this.#queue.size === 0) return this.write(":\n\n");
    const isIdle = (): boolean => Date.now() - this.#fedAt > idleTimeout * 1000;
    if (idleTimeout && isIdle())
      unref(setTimeout(() => isIdle() && this.connection.peer.terminate(), SECOND_LOOK_MS));
  }

  #end(): void {
    this.#isEnded = true;
    this.#queue = new ByteQueue();
    clearInterval(this.#keepAlive);
    this.resume();
    this.connection.closed();
  }
}
