import type { Room } from "./room.ts";

/** An object is not told when it is evicted, so with no WeakRef only so many can be remembered. */
const MAX_HELD = 1024;

interface Ref {
  deref(): Room | undefined;
}

/** The Durable Objects that live in this isolate, each with its own Room. */
export class Rooms {
  readonly #byObject = new WeakMap<object, Room>();
  /** The most recently active last. */
  readonly #byId = new Map<string, Ref>();
  #latest: Ref | undefined;
  #sweepAt = MAX_HELD;

  of(object: object, create: () => Room): Room {
    const room = this.#byObject.get(object) ?? create();
    if (this.#latest?.deref() === room) return room;
    this.#byObject.set(object, room);
    // Compatibility dates before 2025-05-05 have none.
    this.#latest = "WeakRef" in globalThis ? new WeakRef(room) : { deref: () => room };
    this.#byId.delete(room.id);
    this.#byId.set(room.id, this.#latest);
    if (this.#byId.size > this.#sweepAt) this.#sweep();
    return room;
  }

  /** The room of the object whose code is running, if it is the one with this id. */
  runningAs(id: string | undefined): Room | undefined {
    return id === undefined ? undefined : ifRunning(this.#byId.get(id));
  }

  /** The room of the object whose code is running, if any. */
  running(): Room | undefined {
    return ifRunning(this.#latest) ?? [...this.#byId.values()].findLast(ifRunning)?.deref();
  }

  #sweep(): void {
    if (!("WeakRef" in globalThis)) return void this.#byId.delete(this.#byId.keys().next().value!);
    for (const [id, ref] of this.#byId) if (!ref.deref()) this.#byId.delete(id);
    this.#sweepAt = this.#byId.size + MAX_HELD;
  }
}

function ifRunning(ref: Ref | undefined): Room | undefined {
  const room = ref?.deref();
  return room?.isRunning ? room : undefined;
}
