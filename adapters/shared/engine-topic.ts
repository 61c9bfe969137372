import type { EngineTopic, Outgoing, Transport } from "../../src/core/index.ts";

/** What a topic needs of a transport. */
export interface Member {
  /** The same for sockets that share the engine's topics, as those of one server do. */
  readonly server: unknown;
  readonly isClosed: boolean;
  join(topic: NativeTopic): void;
  leave(topic: NativeTopic): void;
  /** To the topic's other members, and with `toSelf` to this one. `false` if it cannot be now. */
  broadcast(name: string, message: Outgoing, toSelf: boolean): boolean;
}

/** Counts the engines' publishes, so that a transport can tell whether one has passed it by. */
export const publishes = { count: 0 };

/** A topic of Bun or uWebSockets.js, in which only a subscribed socket can publish. */
export class NativeTopic implements EngineTopic {
  /** The app, or another adapter, may have topics on the same server. */
  readonly name: string = crypto.randomUUID();
  /** `publishes.count` after its latest. */
  lastPublish = 0;
  readonly #members = new Set<Member>();
  #server: unknown;

  add(transport: Transport): boolean {
    const member = transport as unknown as Member;
    const { server } = member;
    if (member.isClosed || !server || server !== (this.#server ??= server)) return false;
    this.#members.add(member);
    member.join(this);
    return true;
  }

  delete(transport: unknown): void {
    if (this.#members.delete(transport as Member)) (transport as Member).leave(this);
  }

  publish(message: Outgoing, except: unknown): boolean {
    const isMember = this.#members.has(except as Member);
    const from = isMember ? (except as Member) : this.#members.values().next().value;
    if (!from?.broadcast(this.name, message, !isMember)) return false;
    this.lastPublish = ++publishes.count;
    return true;
  }
}
