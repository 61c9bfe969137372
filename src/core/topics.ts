import type { Connection } from "./connection.ts";
import { WSError } from "./errors.ts";
import type { Payload } from "./payload.ts";
import type { Peer } from "./types.ts";

/** Characters in all of one peer's topic names: a count alone would not bound their memory. */
const MAX_TOPIC_TEXT = 4 * 1024 * 1024;

/** Who is in each namespace, and who there subscribes to what. Empty entries are forgotten. */
export class Topics {
  readonly peers = new Map<string, Set<Peer>>();
  readonly subscribers = new Map<string, Map<string, Set<Connection>>>();

  join({ namespace, peer }: Connection): void {
    addTo(this.peers, namespace, peer);
  }

  /** The connection's own `topics` keeps its last value. */
  leave(connection: Connection): void {
    for (const topic of connection.topics ?? []) this.#remove(connection, topic);
    removeFrom(this.peers, connection.namespace, connection.peer);
  }

  subscribe(connection: Connection, topic: string): void {
    const topics = (connection.topics ??= new Set());
    if (topics.has(checkTopic(topic))) return;
    const { maxTopics } = connection.core.limits;
    if (topics.size >= maxTopics || connection.topicText + topic.length > MAX_TOPIC_TEXT) {
      const limit = `maxTopics (${maxTopics}) topics, with ${MAX_TOPIC_TEXT} characters in all`;
      throw new WSError("TOO_MANY_TOPICS", `A peer may have at most ${limit}`);
    }
    topics.add(topic);
    connection.topicText += topic.length;
    let byTopic = this.subscribers.get(connection.namespace);
    if (!byTopic) this.subscribers.set(connection.namespace, (byTopic = new Map()));
    addTo(byTopic, topic, connection);
  }

  unsubscribe(connection: Connection, topic: string): void {
    if (!connection.topics?.delete(topic)) return;
    connection.topicText -= topic.length;
    this.#remove(connection, topic);
  }

  /** No hook runs during a delivery, so every subscriber sees publishes in the same order. */
  deliver(namespace: string | undefined, topic: string, payload: Payload, skip?: Connection): void {
    if (namespace === undefined) {
      for (const name of this.subscribers.keys()) this.deliver(name, topic, payload);
      return;
    }
    const subscribers = this.subscribers.get(namespace)?.get(topic);
    if (!subscribers) return;
    for (const subscriber of subscribers) if (subscriber !== skip) subscriber.send(payload);
  }

  #remove(connection: Connection, topic: string): void {
    const byTopic = this.subscribers.get(connection.namespace);
    if (!byTopic) return;
    removeFrom(byTopic, topic, connection);
    if (byTopic.size === 0) this.subscribers.delete(connection.namespace);
  }
}

export function checkTopic(topic: string): string {
  if (typeof topic === "string") return topic;
  throw new WSError("INVALID_DATA", `A topic must be a string, not ${typeof topic}`);
}

function addTo<Member>(groups: Map<string, Set<Member>>, name: string, member: Member): void {
  const group = groups.get(name);
  if (group) group.add(member);
  else groups.set(name, new Set([member]));
}

function removeFrom<Member>(groups: Map<string, Set<Member>>, name: string, member: Member): void {
  const group = groups.get(name);
  if (group?.delete(member) && group.size === 0) groups.delete(name);
}
