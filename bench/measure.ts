import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Generator } from "./generator.ts";
import { type Load, storm } from "./loads.ts";
import type { Dialect } from "./messages.ts";
import { Storm } from "./storm.ts";

const SLICE_MS = 150;
const WARM_UP_SLICES = 6;
const SLICES = Number(process.env.SLICES ?? 21);

export interface Contender {
  name: string;
  ports: number[];
  dialect?: Dialect;
  /** The processes whose CPU time counts. */
  pids: number[];
  stop(): Promise<unknown>;
}

export interface Result {
  name: string;
  /** Deliveries per second of server CPU, one for each slice. */
  rates: number[];
  roundTrip: number;
  /** The most that its first process held, in MiB. */
  peakMemory: number;
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1]!;
}

/** Over all threads, so that garbage collection counts. */
export function cpuSeconds(pids: number[]): number {
  const threads = pids.flatMap((pid) =>
    readdirSync(`/proc/${pid}/task`).map((id) => `/proc/${pid}/task/${id}`),
  );
  return threads.reduce((sum, thread) => sum + threadSeconds(thread), 0);
}

function threadSeconds(thread: string): number {
  try {
    return Number.parseInt(readFileSync(`${thread}/schedstat`, "utf8")) / 1e9;
  } catch {
    return 0; // It ended after the listing.
  }
}

/** All servers stay up and take turns, so that a machine's drift falls on each alike. */
export async function measure(load: Load, contenders: Contender[]): Promise<Result[]> {
  const runs = [];
  for (const contender of contenders) {
    const Clients = load === storm ? Storm : Generator;
    const generator = await new Clients(load, contender.dialect).connect(contender.ports);
    runs.push({ ...contender, generator, rates: [] as number[], roundTrips: [] as number[] });
  }
  // A server may subscribe a moment after its client has seen the 101.
  await sleep(300);
  for (let slice = -WARM_UP_SLICES; slice < SLICES; slice++) {
    for (const run of slice % 2 ? runs : runs.toReversed()) {
      const before = cpuSeconds(run.pids);
      const { deliveries, roundTrips } = await run.generator.run(SLICE_MS);
      // The kernel adds up a thread's time when it stops running.
      await sleep(3);
      if (slice < 0) continue;
      run.rates.push(deliveries / (cpuSeconds(run.pids) - before));
      run.roundTrips.push(median(roundTrips));
    }
  }
  for (const run of runs) run.generator.close();
  return runs.map(({ name, rates, roundTrips, pids }) => ({
    name,
    rates,
    roundTrip: median(roundTrips),
    peakMemory:
      Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pids[0]}/status`, "utf8"))![1]) / 1024,
  }));
}
