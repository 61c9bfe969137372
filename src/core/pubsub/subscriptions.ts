import { ownCopy } from "../../support/bytes.ts";
import { WSError } from "../../support/errors.ts";
import type { Subscriber } from "./subscriber.ts";
import { checkTopic, Topics } from "./topics.ts";

/** Characters in all of one peer's topic names: a count alone would not bound their memory. */
const MAX_TOPIC_TEXT = 4 * 1024 * 1024;

/** One subscriber's topics, within their limits. */
export class Subscriptions {
  readonly names = new Set<string>();
  readonly #topics: Topics;
  readonly #place: { readonly namespace: string };
  readonly #subscriber: Subscriber;
  #textLength = 0;

  constructor(topics: Topics, place: { readonly namespace: string }, subscriber: Subscriber) {
    this.#topics = topics;
    this.#place = place;
    this.#subscriber = subscriber;
  }

  /** Returns whether it is new. */
  add(topic: string, maxTopics: number): boolean {
    if (this.names.has(checkTopic(topic))) return false;
    if (this.names.size >= maxTopics || this.#textLength + topic.length > MAX_TOPIC_TEXT) {
      const limit = `maxTopics (${maxTopics}) topics, with ${MAX_TOPIC_TEXT} characters in all`;
      throw new WSError("TOO_MANY_TOPICS", `A peer may have at most ${limit}`);
    }
    const name = ownCopy(topic);
    this.names.add(name);
    this.#textLength += topic.length;
    this.#topics.add(this.#place.namespace, name, this.#subscriber);
    return true;
  }

  remove(topic: string): void {
    if (!this.names.delete(topic)) return;
    this.#textLength -= topic.length;
    this.#topics.remove(this.#place.namespace, topic, this.#subscriber);
  }

  /** `names` keeps its last value. */
  leaveAll(): void {
    for (const topic of this.names)
      this.#topics.remove(this.#place.namespace, topic, this.#subscriber);
  }
}
