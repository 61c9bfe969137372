import type { Resident } from "./resident.ts";

/** An object is not told when it is evicted, so with no WeakRef only so many can be remembered. */
const MAX_HELD = 1024;

interface Ref {
  deref(): Resident | undefined;
}

/** The Durable Objects that live in this isolate, each with its own Resident. */
export class Residents {
  readonly #byObject = new WeakMap<object, Resident>();
  /** The most recently active last. */
  readonly #byId = new Map<string, Ref>();
  #latest: Ref | undefined;
  #sweepAt = MAX_HELD;

  of(object: object, create: () => Resident): Resident {
    const resident = this.#byObject.get(object) ?? create();
    if (this.#latest?.deref() === resident) return resident;
    this.#byObject.set(object, resident);
    // Compatibility dates before 2025-05-05 have none.
    this.#latest = "WeakRef" in globalThis ? new WeakRef(resident) : { deref: () => resident };
    this.#byId.delete(resident.id);
    this.#byId.set(resident.id, this.#latest);
    if (this.#byId.size > this.#sweepAt) this.#sweep();
    return resident;
  }

  /** The resident of the object whose code is running, if it is the one with this id. */
  runningAs(id: string | undefined): Resident | undefined {
    return id === undefined ? undefined : ifRunning(this.#byId.get(id));
  }

  /** The resident of the object whose code is running, if any. */
  running(): Resident | undefined {
    return ifRunning(this.#latest) ?? [...this.#byId.values()].findLast(ifRunning)?.deref();
  }

  #sweep(): void {
    if (!("WeakRef" in globalThis)) return void this.#byId.delete(this.#byId.keys().next().value!);
    for (const [id, ref] of this.#byId) if (!ref.deref()) this.#byId.delete(id);
    this.#sweepAt = this.#byId.size + MAX_HELD;
  }
}

function ifRunning(ref: Ref | undefined): Resident | undefined {
  const resident = ref?.deref();
  return resident?.isRunning ? resident : undefined;
}
