import type { AdapterConnection, Outgoing, Transport } from "../../src/core/index.ts";
import { CLOSE_EVENT, type EventFields, formatEvent } from "../../src/sse/event-stream.ts";
import { encodeText } from "../../src/support/bytes.ts";
import { WSError } from "../../src/support/errors.ts";
import { type Timer, unref } from "../../src/support/timers.ts";

/** The server gets the backlog in pieces, so that a slow client's progress shows. */
const PIECE_LENGTH = 64 * 1024;

let formatted: { message: Outgoing; text: string } | undefined;

/** Once for all of a publish's subscribers. */
function format(message: Outgoing): string {
  if (formatted?.message !== message) {
    formatted = { message, text: formatEvent(message.data, checkFields(message.options)) };
  }
  return formatted.text;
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
  bufferedAmount = 0;
  /** While this is set, the client's POST is not read. */
  resumed: Promise<void> | undefined;
  isPosting = false;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #queue: string[] = [];
  #isPulling = false;
  #isClosing = false;
  #isEnded = false;
  #pulledAt = Date.now();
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

  send(message: Outgoing): void {
    this.write(format(message));
  }

  write(text: string): void {
    if (this.#isEnded) return;
    if (this.#queue.length === 0) queueMicrotask(() => this.#feed());
    this.#queue.push(text);
    this.bufferedAmount += text.length;
  }

  close(code: number, reason: string): void {
    this.write(formatEvent(JSON.stringify({ code, reason }), { event: CLOSE_EVENT }));
    this.#isClosing = true;
  }

  terminate(): void {
    if (!this.#isEnded) this.#controller.close();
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
    this.#pulledAt = Date.now();
    this.#feed();
  }

  #feed(): void {
    if (!this.#isPulling || this.#queue.length === 0) return;
    this.#isPulling = false;
    let count = 0;
    for (let length = 0; length < PIECE_LENGTH && count < this.#queue.length;)
      length += this.#queue[count++]!.length;
    const text = this.#queue.splice(0, count).join("");
    this.bufferedAmount -= text.length;
    this.#controller.enqueue(encodeText(text));
    this.connection.drain();
    if (this.#isClosing && this.#queue.length === 0) this.terminate();
  }

  /** A client cannot answer a comment, but one that has gone stops taking them. */
  #onTick(idleTimeout: number): void {
    if (this.#queue.length === 0) this.write(":\n\n");
    else if (idleTimeout && Date.now() - this.#pulledAt > idleTimeout * 1000)
      this.connection.peer.terminate();
  }

  #end(): void {
    this.#isEnded = true;
    this.#queue = [];
    clearInterval(this.#keepAlive);
    this.resume();
    this.connection.closed();
  }
}
