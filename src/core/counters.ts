import { byteLength } from "../support/bytes.ts";
import type { WSError } from "../support/errors.ts";
import type { Totals } from "./types/stats.ts";

/** Counts what has happened on one adapter. */
export class Counters {
  readonly totals: Totals = {
    opens: 0,
    refusals: {},
    closes: {},
    errors: {},
    messagesReceived: 0,
    bytesReceived: 0,
    messagesSent: 0,
    bytesSent: 0,
  };
  /** One error may go to a hook, and then to `onError`. */
  readonly #counted = new WeakSet<WSError>();

  received(bytes: number): void {
    this.totals.messagesReceived++;
    this.totals.bytesReceived += bytes;
  }

  sent(data: string | Uint8Array, peers: number): void {
    if (peers === 0) return;
    this.totals.messagesSent += peers;
    this.totals.bytesSent += byteLength(data) * peers;
  }

  refused(status: number | "close"): void {
    increase(this.totals.refusals, status);
  }

  /** Clients choose codes, so only the registered ones get a key of their own. */
  closed(code: number): void {
    const isRegistered = (code >= 1000 && code <= 1015) || code === 3000;
    const group = code > 3000 && code < 5000 ? `${Math.floor(code / 1000)}xxx` : "other";
    increase(this.totals.closes, isRegistered ? code : group);
  }

  failed(error: WSError): void {
    if (!this.#counted.has(error)) increase(this.totals.errors, error.code);
    this.#counted.add(error);
  }
}

function increase(counts: Record<string, number | undefined>, key: string | number): void {
  counts[key] = (counts[key] ?? 0) + 1;
}
