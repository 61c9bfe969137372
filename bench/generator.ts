import type { Socket } from "node:net";
import { maskedFrame, openClient } from "./client.ts";
import type { Load } from "./loads.ts";
import { type Dialect, greetingFor, messageFor, pathFor } from "./messages.ts";

const STALL_MS = 30_000;
const CONNECTING_AT_ONCE = 100;

interface Group {
  sockets: Socket[];
  outstanding: number;
  sentAt: number;
}

export interface Slice {
  deliveries: number;
  /** Milliseconds from sending a burst to its last delivery. */
  roundTrips: number[];
}

/** In a room with a log, the sender gets its own message too. */
const receiversOf = ({ mode, clientsPerGroup }: Load, dialect: Dialect): number =>
  mode !== "room" ? 1 : dialect === "rooms" ? clientsPerGroup : clientsPerGroup - 1;

/** One load's clients on one server. With several ports, a group's clients alternate among them. */
export class Generator {
  readonly #load: Load;
  readonly #dialect: Dialect;
  readonly #groups: Group[] = [];
  readonly #bursts: Buffer[];
  readonly #perRound: number;
  #rounds = 0;
  #until = 0;
  #active = 0;
  #slice: Slice = { deliveries: 0, roundTrips: [] };
  #settle: ((error?: Error) => void) | undefined;

  constructor(load: Load, dialect: Dialect = "plain") {
    this.#load = load;
    this.#dialect = dialect;
    this.#perRound = load.sendersPerGroup * load.burst * receiversOf(load, dialect);
    const frameOf = (seed: number): Buffer =>
      maskedFrame(load.isBinary ? 2 : 1, Buffer.from(messageFor(load, dialect, seed)));
    this.#bursts = Array.from({ length: load.bytes > 10_000 ? 11 : 101 }, (_, variant) =>
      Buffer.concat(
        Array.from({ length: load.burst }, (_, index) => frameOf(variant * load.burst + index)),
      ),
    );
  }

  async connect(ports: number[]): Promise<this> {
    const { groups, clientsPerGroup, isBinary, isCompressed, isSecure } = this.#load;
    let opening: Promise<unknown>[] = [];
    for (let topic = 0; topic < groups; topic++) {
      const group: Group = { sockets: [], outstanding: 0, sentAt: 0 };
      this.#groups.push(group);
      for (let index = 0; index < clientsPerGroup; index++) {
        const client = openClient(ports[index % ports.length]!, pathFor(this.#dialect, topic), {
          opcode: isBinary ? 2 : 1,
          isCompressed,
          isSecure,
          greeting: greetingFor(this.#dialect, topic),
          onFrames: (count) => this.#onFrames(group, count),
          onFailure: (error) => this.#settle?.(error),
        });
        opening.push(client.then((socket) => (group.sockets[index] = socket)));
        if (opening.length < CONNECTING_AT_ONCE) continue;
        await Promise.all(opening);
        opening = [];
      }
    }
    await Promise.all(opening);
    return this;
  }

  /** Sends for `ms`, then waits for every delivery that is due. */
  run(ms: number): Promise<Slice> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error("Messages were lost")), ms + STALL_MS);
      this.#settle = (error) => {
        clearTimeout(timer);
        if (error) reject(error);
        else resolve(this.#slice);
      };
      this.#slice = { deliveries: 0, roundTrips: [] };
      this.#until = performance.now() + ms;
      this.#active = this.#groups.length;
      for (const group of this.#groups) this.#send(group, performance.now());
    });
  }

  close(): void {
    for (const group of this.#groups) for (const socket of group.sockets) socket.destroy();
  }

  #send(group: Group, now: number): void {
    group.outstanding = this.#perRound;
    group.sentAt = now;
    for (let index = 0; index < this.#load.sendersPerGroup; index++) {
      group.sockets[index]!.write(this.#bursts[this.#rounds++ % this.#bursts.length]!);
    }
  }

  #onFrames(group: Group, count: number): void {
    group.outstanding -= count;
    if (group.outstanding > 0) return;
    if (group.outstanding < 0) return this.#settle?.(new Error("Messages were repeated"));
    const now = performance.now();
    this.#slice.deliveries += this.#perRound;
    this.#slice.roundTrips.push(now - group.sentAt);
    if (now < this.#until) this.#send(group, now);
    else if (--this.#active === 0) this.#settle?.();
  }
}
