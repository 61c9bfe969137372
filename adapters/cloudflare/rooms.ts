import { Room } from "./room.ts";
import type { CloudflareOptions, DurableState } from "./types.ts";

/** An object is not told when it is evicted, and older compatibility dates have no WeakRef. */
const MAX_RECENT = 32;

/** The Durable Objects that live in this isolate, each with its own Room. */
export class Rooms {
  readonly #options: CloudflareOptions;
  readonly #byObject = new WeakMap<object, Room>();
  /** The most recently active first. */
  #recent: Room[] = [];

  constructor(options: CloudflareOptions) {
    this.#options = options;
  }

  of(object: object, state = (object as { ctx: DurableState }).ctx): Room {
    const room = this.#byObject.get(object) ?? new Room(this.#options, state);
    if (this.#recent[0] !== room) {
      this.#byObject.set(object, room);
      this.#recent = [room, ...this.#recent.filter(({ id }) => id !== room.id)].slice(
        0,
        MAX_RECENT,
      );
    }
    return room;
  }

  /** The room of the object whose code is running, if it has peers. `id` narrows the search. */
  current(id?: string): Room | undefined {
    return this.#recent.find((room) => (id === undefined || room.id === id) && room.isCurrent);
  }
}
