import { attempt, ignore, type Timer, unref } from "../support/timers.ts";
import type { Broker, Link } from "./broker.ts";

const CONNECT_TIMEOUT_MS = 10_000;
const MAX_RETRY_MS = 2000;

export interface SubscriptionEvents {
  onText(text: string): void;
  report(error: unknown, stage: "subscribe" | "delivery"): void;
}

/** One attempt at a link, and its life. */
interface Session {
  link?: Link;
  /** The channels that the broker has confirmed. */
  active: Set<string>;
  /** Changes go one after another, since clients mix up those that overlap. */
  changes: Promise<void>;
}

/** Keeps a link listening to the wanted channels, and reports each time that it was not. */
export class Subscription {
  isUp = false;
  readonly #broker: Broker;
  readonly #events: SubscriptionEvents;
  /** How many peers need each channel. */
  readonly #wanted = new Map<string, number>();
  #changed = new Set<string>();
  #session: Session | undefined;
  #timer: Timer | undefined;
  #failures = 0;

  constructor(broker: Broker, channel: string, events: SubscriptionEvents) {
    this.#broker = broker;
    this.#events = events;
    this.#wanted.set(channel, 1);
    this.#open();
  }

  /** Resolves when the channel is heard. In an outage, which is reported, nothing waits. */
  add(channel: string): Promise<void> | undefined {
    this.#wanted.set(channel, (this.#wanted.get(channel) ?? 0) + 1);
    if (this.#wanted.get(channel)! > 1 && this.#session?.active.has(channel)) return undefined;
    const applied = this.#change(channel);
    return this.#failures === 0 ? applied : undefined;
  }

  remove(channel: string): void {
    const count = this.#wanted.get(channel)! - 1;
    if (count > 0) return void this.#wanted.set(channel, count);
    this.#wanted.delete(channel);
    void this.#change(channel);
  }

  async close(): Promise<void> {
    const link = this.#session?.link;
    this.#session = undefined;
    this.isUp = false;
    clearTimeout(this.#timer);
    await attempt(() => link?.close(), ignore);
  }

  #open(): void {
    const session: Session = { active: new Set(), changes: Promise.resolve() };
    const onLost = (error: unknown): void => this.#lose(session, error);
    this.#session = session;
    this.#changed = new Set(this.#wanted.keys());
    this.#timer = unref(
      setTimeout(onLost, CONNECT_TIMEOUT_MS, new Error("the broker did not answer")),
    );
    session.changes = this.#connect(session, onLost).catch(onLost);
  }

  async #connect(session: Session, onLost: (error: unknown) => void): Promise<void> {
    const link = await this.#broker.connect({
      onText: (text) => this.#session === session && this.#events.onText(text),
      onGap: (error) => this.#events.report(error, "delivery"),
      onLost,
    });
    if (this.#session !== session) return void attempt(() => link.close(), ignore);
    session.link = link;
    await this.#apply(session);
    if (this.#session !== session) return;
    clearTimeout(this.#timer);
    this.isUp = true;
    if (this.#failures > 0) {
      this.#events.report(
        new Error("listening again; publishes may have been missed"),
        "subscribe",
      );
    }
    this.#failures = 0;
  }

  #change(channel: string): Promise<void> | undefined {
    const session = this.#session;
    if (!session) return undefined;
    this.#changed.add(channel);
    const apply = (): Promise<void> => this.#apply(session);
    return (session.changes = session.changes
      .then(apply)
      .catch((error) => this.#lose(session, error)));
  }

  async #apply(session: Session): Promise<void> {
    if (this.#session !== session) return;
    const { link, active } = session;
    const changed = [...this.#changed].filter(
      (name) => this.#wanted.has(name) !== active.has(name),
    );
    this.#changed.clear();
    const added = changed.filter((name) => !active.has(name));
    const removed = changed.filter((name) => active.delete(name));
    if (added.length > 0) await link?.listen(added);
    for (const name of added) active.add(name);
    if (removed.length > 0) await link?.unlisten?.(removed);
  }

  #lose(session: Session, error: unknown): void {
    if (this.#session !== session) return;
    void this.close();
    const delay = Math.min(50 * 2 ** this.#failures, MAX_RETRY_MS) * (0.5 + Math.random() / 2);
    this.#timer = unref(setTimeout(() => this.#open(), delay));
    if (this.#failures++ === 0) this.#events.report(error, "subscribe");
  }
}
