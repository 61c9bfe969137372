import { WSError } from "../../support/errors.ts";
import { addTo, removeFrom } from "../../support/groups.ts";
import type { Outgoing } from "../types/seam.ts";

export interface Subscriber {
  send(payload: Outgoing): unknown;
}

/** Who subscribes to what, in each namespace. Empty entries are forgotten. */
export class Topics {
  readonly #byNamespace = new Map<string, Map<string, Set<Subscriber>>>();

  /** Over all namespaces. */
  get size(): number {
    let count = 0;
    for (const byTopic of this.#byNamespace.values()) count += byTopic.size;
    return count;
  }

  add(namespace: string, topic: string, subscriber: Subscriber): void {
    let byTopic = this.#byNamespace.get(namespace);
    if (!byTopic) this.#byNamespace.set(namespace, (byTopic = new Map()));
    addTo(byTopic, topic, subscriber);
  }

  remove(namespace: string, topic: string, subscriber: Subscriber): void {
    const byTopic = this.#byNamespace.get(namespace);
    if (!byTopic) return;
    removeFrom(byTopic, topic, subscriber);
    if (byTopic.size === 0) this.#byNamespace.delete(namespace);
  }

  /** No hook runs during a delivery, so every subscriber sees publishes in the same order. */
  deliver(
    namespace: string | undefined,
    topic: string,
    payload: Outgoing,
    skip?: Subscriber,
  ): void {
    if (namespace === undefined) {
      for (const name of this.#byNamespace.keys()) this.deliver(name, topic, payload);
      return;
    }
    const subscribers = this.#byNamespace.get(namespace)?.get(topic);
    if (!subscribers) return;
    for (const subscriber of subscribers) if (subscriber !== skip) subscriber.send(payload);
  }
}

export function checkTopic(topic: string): string {
  if (typeof topic === "string") return topic;
  throw new WSError("INVALID_DATA", `A topic must be a string, not ${typeof topic}`);
}
