import { connectionOf, type InternalCore, liveAdapters, type Peer } from "../core/index.ts";
import { SERVICE_RESTART } from "../support/close-codes.ts";
import { WSError } from "../support/errors.ts";
import { attempt } from "../support/timers.ts";
import { Gate } from "./gate.ts";
import { Hub } from "./hub.ts";
import { resolveRoomLimits } from "./input.ts";
import { type Kept, Session } from "./session.ts";
import type { Store } from "./store.ts";
import { durableStore } from "./stores/durable.ts";
import { memoryStore } from "./stores/memory.ts";
import type { RoomLimits, RoomsOptions } from "./types.ts";

const SPLIT_ROOMS =
  "With sync there are several instances, and the memory store would split each room: give rooms a store";

/** A peer's attachment has room for the state of one `createRooms`. */
const claimed = new WeakSet<InternalCore>();
const unsupported = (why: string): WSError => new WSError("UNSUPPORTED", why);

/** Finds the hub for a peer or a call: the process's one, or on Cloudflare each Durable Object's own. */
export class Site {
  readonly limits: RoomLimits;
  readonly #options: RoomsOptions;
  readonly #gates = new WeakMap<Peer, Gate>();
  readonly #durableHubs = new WeakMap<InternalCore, Hub>();
  readonly #hub: Hub | undefined;
  #lastCore: InternalCore | undefined;

  constructor(options: RoomsOptions) {
    this.limits = resolveRoomLimits(options);
    this.#options = options;
    if (!("WebSocketPair" in globalThis)) {
      const store = (options.store ?? memoryStore()) as Store;
      this.#hub = new Hub(store, this.limits, (error) => this.#report(error, this.#lastCore));
    } else if (options.store)
      throw unsupported("On Cloudflare, rooms use the Durable Object's own storage: give no store");
  }

  hubOf(peer?: Peer): Hub {
    if (this.#hub) return this.#hub;
    const core = peer
      ? connectionOf(peer)!.core
      : liveAdapters()
          .map((it) => it.runningCore?.())
          .find(Boolean);
    if (!core?.traits.storage)
      throw unsupported("On Cloudflare, rooms work only inside a Durable Object");
    return this.#durableHubs.get(core) ?? this.#wake(core);
  }

  gateOf(peer: Peer): Gate {
    const hub = this.hubOf(peer);
    let gate = this.#gates.get(peer);
    if (gate) return gate;
    const connection = connectionOf(peer)!;
    const { core, keeper } = connection;
    if (this.#hub) this.#lastCore = core;
    if (this.#hub && core.options.sync && (this.#options.store?.kind ?? "memory") === "memory")
      core.reportUnsupported(SPLIT_ROOMS, "hook");
    const kept = keeper?.kept.rooms as Kept | undefined;
    const isReadable = !kept || kept.version === 1;
    if (!isReadable) peer.close(SERVICE_RESTART, "Please reconnect");
    const session = new Session(connection, hub, this.#options, isReadable ? kept : undefined);
    this.#gates.set(peer, (gate = new Gate(connection, session, this.limits.maxRoomsPerPeer)));
    return gate;
  }

  /** For a peer that may never have had a session. */
  sessionOf(peer: Peer): Session | undefined {
    const wasKept = connectionOf(peer)?.keeper?.kept.rooms;
    return (wasKept ? this.gateOf(peer) : this.#gates.get(peer))?.session;
  }

  async close(): Promise<void> {
    await this.#hub?.close();
  }

  #wake(core: InternalCore): Hub {
    if (claimed.has(core)) throw unsupported("A Durable Object can serve only one createRooms");
    const hub = new Hub(durableStore(core.traits.storage!), this.limits, (error) =>
      this.#report(error, core),
    );
    claimed.add(core);
    this.#durableHubs.set(core, hub);
    for (const peers of core.instance.peers.values())
      for (const peer of peers) this.sessionOf(peer);
    return hub;
  }

  #report(error: WSError, core: InternalCore | undefined): void {
    const { onError } = this.#options;
    if (onError) attempt(() => onError(error), console.error);
    else if (core) core.report(error, "delivery");
    else console.error(error);
  }
}
