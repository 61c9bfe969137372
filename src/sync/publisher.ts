import type { SyncMessage } from "../core/index.ts";
import { atTurnEnd, unref, waitAtMost } from "../support/timers.ts";
import { encodeBatch } from "./envelope.ts";

/** What a waiting message costs beside its data, so that empty ones count too. */
const MESSAGE_OVERHEAD = 64;
/** Brokers drop a subscriber that falls a few megabytes behind, so a backlog goes in steps. */
const BATCH_SIZE = 1024 * 1024;
const RETRY_MS = 50;
const STALL_MS = 10_000;
const FLUSH_ON_CLOSE_MS = 2000;

export interface PublisherOptions {
  id: string;
  maxQueueSize: number;
  canSend(): boolean;
  channel: string;
  channelFor?(namespace: string): string;
  send(channel: string, text: string): unknown;
  report(error: unknown): void;
}

/** Sends publishes in order, a batch at a time. Nothing is tried twice. */
export class Publisher {
  readonly #options: PublisherOptions;
  readonly #queue: SyncMessage[] = [];
  #queueSize = 0;
  #sending: Promise<void> | undefined;
  #sequence = 0;
  #losses = 0;
  #dropped = 0;
  #isClosed = false;

  constructor(options: PublisherOptions) {
    this.#options = options;
  }

  add(message: SyncMessage): void {
    if (this.#isClosed) return this.#drop(1, "the driver is closed");
    if (this.#queueSize > this.#options.maxQueueSize)
      return this.#drop(1, "maxQueueSize is exceeded");
    this.#queue.push(message);
    this.#queueSize += sizeOf(message);
    this.#sending ??= this.#sendAll();
  }

  async close(): Promise<void> {
    await waitAtMost(FLUSH_ON_CLOSE_MS, this.#sending);
    this.#isClosed = true;
    if (this.#queue.length > 0)
      this.#drop(this.#queue.splice(0).length, "the broker was away at close");
  }

  async #sendAll(): Promise<void> {
    await new Promise<void>((resolve) => atTurnEnd(resolve));
    while (this.#queue.length > 0) {
      if (this.#options.canSend()) await this.#sendBatch(this.#takeBatch());
      else await new Promise((resolve) => unref(setTimeout(resolve, RETRY_MS)));
    }
    this.#sending = undefined;
  }

  /** With a channel per namespace, a publish to all of them keeps its place by ending a batch. */
  #takeBatch(): SyncMessage[] {
    const isForAll = this.#queue[0]!.namespace === "";
    let count = 0;
    let size = 0;
    for (const message of this.#queue) {
      const changesKind = this.#options.channelFor && (message.namespace === "") !== isForAll;
      if (size >= BATCH_SIZE || changesKind) break;
      size += sizeOf(message);
      count++;
    }
    this.#queueSize -= size;
    return this.#queue.splice(0, count);
  }

  async #sendBatch(batch: SyncMessage[]): Promise<void> {
    const { id, channelFor, send, report } = this.#options;
    const byChannel = new Map<string, SyncMessage[]>();
    for (const message of batch) {
      const channel = channelFor?.(message.namespace) ?? this.#options.channel;
      if (!byChannel.get(channel)?.push(message)) byChannel.set(channel, [message]);
    }
    const stall = unref(
      setTimeout(() => report(new Error("the broker is not answering")), STALL_MS),
    );
    const sends = [...byChannel].map(async ([channel, messages]) => {
      try {
        await send(
          channel,
          encodeBatch({ id, sequence: ++this.#sequence, losses: this.#losses, messages }),
        );
      } catch (cause) {
        this.#losses++;
        report(new Error(`${messages.length} publishes may be lost: ${String(cause)}`, { cause }));
      }
    });
    await Promise.all(sends);
    clearTimeout(stall);
  }

  /** One report covers a whole burst. */
  #drop(count: number, why: string): void {
    if (this.#dropped === 0) {
      this.#losses++;
      queueMicrotask(() => {
        this.#options.report(new Error(`${this.#dropped} publishes were dropped: ${why}`));
        this.#dropped = 0;
      });
    }
    this.#dropped += count;
  }
}

function sizeOf({ namespace, topic, data }: SyncMessage): number {
  return namespace.length + topic.length + data.length + MESSAGE_OVERHEAD;
}
