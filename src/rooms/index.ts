import { composeHooks, type Hooks, type Peer, type PeerHooks, toPayload } from "../core/index.ts";
import { exceeds } from "../support/bytes.ts";
import { POLICY_VIOLATION, sendableClose } from "../support/close-codes.ts";
import { invalidOption } from "../support/options.ts";
import type { Address } from "./directory.ts";
import { checkMessage, checkName, invalid, logOf, toUser } from "./input.ts";
import { Site } from "./site.ts";
import type { Recipient, Room, Rooms, RoomsOptions, Target } from "./types.ts";

export { memoryStore, type MemoryStoreOptions } from "./stores/memory.ts";
export { pgStore, type PgStoreOptions } from "./stores/postgres.ts";
export { redisStore, type RedisStoreOptions } from "./stores/redis.ts";
export type * from "./types.ts";

/** Rooms, whose members get every message once and in order, or are told of the gap. */
export function createRooms<Context extends object = object, Info extends object = object>(
  options: RoomsOptions<Context, Info>,
): Rooms<Context, Info> {
  if (typeof options?.join !== "function")
    throw invalidOption("join", "a function, which says who may join");
  if (options.store && !("open" in options.store))
    throw invalidOption("store", "the result of redisStore, pgStore or memoryStore");
  const site = new Site(options);
  return {
    hooks: (hooks) => wrapHooks(site, composeHooks(hooks)) as never,
    get: (place, name) => roomOf(site, place, name) as Room<Info>,
    to: (target) => recipientOf(site, target),
    close: () => site.close(),
  };
}

function wrapHooks(site: Site, app: Partial<Hooks>): Partial<Hooks> {
  // After the app's `open`, which may set the user, and before its `close`.
  const opening = { open: (peer: Peer) => void site.gateOf(peer) };
  const closing = { close: (peer: Peer) => site.sessionOf(peer)?.end() };
  return {
    ...composeHooks(closing, app, opening),
    message: (peer, message) => site.gateOf(peer).receive(message, app as PeerHooks),
  };
}

function roomOf(site: Site, place: Peer | string, name: string): Room {
  const [namespace, peer] = typeof place === "string" ? [place] : [place?.namespace, place];
  if (typeof namespace !== "string") throw invalid("A room needs a peer or a namespace");
  const log = logOf(namespace, name);
  return {
    async publish(message, { key } = {}) {
      const storedKey = key === undefined ? undefined : JSON.stringify(checkName("A key", key));
      await site.hubOf(peer).publish(log, checkMessage(message, site.limits), storedKey);
    },
    async members() {
      const room = site.hubOf(peer).room(log);
      await room.readRoster();
      return [...room.roster.listing.all].map(([user, info]) => ({ user, info: JSON.parse(info) }));
    },
    async setInfo(member, info) {
      const session = member.namespace === namespace ? site.sessionOf(member) : undefined;
      if (!session) throw invalid("This peer is not listed in that room");
      await session.setInfo(name, info);
    },
  };
}

function recipientOf(site: Site, target: Target): Recipient {
  const { namespace } = target;
  const to: Address =
    "user" in target
      ? { user: toUser(target.user), namespace }
      : { peer: checkName("A peer's id", target.peer), namespace };
  return {
    async send(message) {
      const { data } = toPayload(message);
      if (typeof data !== "string") throw invalid("Only text or JSON can be sent to a user");
      if (exceeds(data, site.limits.maxBytes))
        throw invalid(`This message is over maxBytes (${site.limits.maxBytes})`);
      await site.hubOf().send(to, data);
    },
    async kick(code = POLICY_VIOLATION, reason) {
      const details = sendableClose(code, reason);
      await site.hubOf().kick(to, details.code, details.reason);
    },
  };
}
