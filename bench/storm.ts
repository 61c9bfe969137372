import { openClient } from "./client.ts";
import type { Slice } from "./generator.ts";
import type { Load } from "./loads.ts";
import { type Dialect, greetingFor, pathFor } from "./messages.ts";

/** Clients that connect, and reset as soon as they are in. Each counts as a delivery. */
export class Storm {
  readonly #load: Load;
  readonly #dialect: Dialect;
  #port = 0;

  constructor(load: Load, dialect: Dialect = "plain") {
    this.#load = load;
    this.#dialect = dialect;
  }

  async connect([port]: number[]): Promise<this> {
    this.#port = port!;
    // Engines take some thousands of handshakes to compile that path.
    await this.run(2500);
    return this;
  }

  async run(ms: number): Promise<Slice> {
    const roundTrips: number[] = [];
    const until = performance.now() + ms;
    const listener = {
      opcode: 1,
      greeting: greetingFor(this.#dialect),
      onFrames() {},
      onFailure() {},
    };
    const lanes = Array.from({ length: this.#load.groups }, async (_, room) => {
      for (let start = performance.now(); start < until; start = performance.now()) {
        (await openClient(this.#port, pathFor(this.#dialect, room), listener)).resetAndDestroy();
        roundTrips.push(performance.now() - start);
      }
    });
    await Promise.all(lanes);
    return { deliveries: roundTrips.length, roundTrips };
  }

  close(): void {}
}
