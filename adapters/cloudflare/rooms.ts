import { Room } from "./room.ts";
import type { CloudflareOptions, DurableState } from "./types.ts";

/** The Durable Objects that live in this isolate, each with its own Room. */
export class Rooms {
  readonly #options: CloudflareOptions;
  readonly #byObject = new WeakMap<object, Room>();
  // Weak, because an object is not told when it is evicted.
  readonly #byId = new Map<string, WeakRef<Room>>();

  constructor(options: CloudflareOptions) {
    this.#options = options;
  }

  of(object: object, state = (object as { ctx: DurableState }).ctx): Room {
    let room = this.#byObject.get(object);
    if (room) return room;
    room = new Room(this.#options, state);
    this.#byObject.set(object, room);
    for (const [id, other] of this.#byId) if (!other.deref()) this.#byId.delete(id);
    this.#byId.set(state.id.toString(), new WeakRef(room));
    return room;
  }

  /** The room of the object whose code is running, if it has peers. `id` narrows the search. */
  current(id?: string): Room | undefined {
    const candidates = id === undefined ? [...this.#byId.values()] : [this.#byId.get(id)];
    return candidates.map((room) => room?.deref()).find((room) => room?.isCurrent);
  }
}
