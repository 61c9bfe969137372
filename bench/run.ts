// npm run bench -- [runtimes] [loads]. With none named, it runs them all. Linux only.
import { execFileSync } from "node:child_process";
import type { RuntimeName } from "../harness/runtimes.ts";
import { startProxies, startRedisPairs } from "./chains.ts";
import { contender, serversFor, startPinned } from "./contenders.ts";
import { idle, type Load, relayLoads, serverLoads, syncLoads } from "./loads.ts";
import { type Contender, measure, median } from "./measure.ts";
import { memoryPerConnection } from "./memory.ts";

const runtimes: RuntimeName[] = ["node", "uws", "bun", "deno", "cloudflare"];
const loads = [...serverLoads, idle, ...relayLoads, ...syncLoads];

const words = process.argv.slice(2);
const known = [...runtimes, ...loads.map(({ name }) => name)];
const unknown = words.find((word) => !known.includes(word));
if (unknown) throw new Error(`"${unknown}" is none of: ${known.join(", ")}`);

function chosen<T>(all: T[], nameOf: (item: T) => string): T[] {
  const named = all.filter((item) => words.includes(nameOf(item)));
  return named.length > 0 ? named : all;
}

const whole = (value: number): string => Math.round(value).toLocaleString("en-US");

async function compareSpeed(load: Load, contenders: Contender[]): Promise<string[]> {
  try {
    const [ours, ...others] = await measure(load, contenders);
    const ratios = others.map(({ name, rates }) => {
      const ratio = median(rates.map((rate, slice) => ours!.rates[slice]! / rate));
      return `${ratio.toFixed(2)}x ${name}`;
    });
    const trips = [ours!, ...others].map(
      ({ name, roundTrip }) => `${roundTrip.toFixed(2)} ${name}`,
    );
    return [`${whole(median(ours!.rates))}/s`, ratios.join(", "), trips.join(", ")];
  } finally {
    for (const { stop } of contenders) await stop();
  }
}

async function compareMemory(runtime: RuntimeName): Promise<string[]> {
  const results = [];
  for (const [name, engine, options] of serversFor(runtime, idle)) {
    results.push({ name, ...(await memoryPerConnection(engine, options, idle)) });
  }
  const [ours, ...others] = results;
  const ratios = others.map(({ name, rss }) => `${(ours!.rss / rss).toFixed(2)}x ${name}`);
  const heaps = results.map(({ name, heap }) => `${whole(heap)} ${name}`);
  return [`${whole(ours!.rss)} B`, ratios.join(", "), `heap bytes: ${heaps.join(", ")}`];
}

async function run(runtime: RuntimeName, load: Load): Promise<string[] | undefined> {
  if (load === idle) return runtime === "cloudflare" ? undefined : compareMemory(runtime);
  const startChain = relayLoads.includes(load)
    ? startProxies
    : syncLoads.includes(load) && startRedisPairs;
  if (startChain) return runtime === "node" ? compareSpeed(load, await startChain()) : undefined;
  const starting = serversFor(runtime, load).map(async ([name, engine, options]) =>
    contender(name, await startPinned(engine, options)),
  );
  return compareSpeed(load, await Promise.all(starting));
}

execFileSync("taskset", ["--all-tasks", "--cpu-list", "--pid", "1", String(process.pid)]);
console.log("| Runtime | Load | anyws | Ratio | Round trip, ms |\n| --- | --- | --- | --- | --- |");
for (const runtime of chosen(runtimes, String)) {
  for (const load of chosen(loads, ({ name }) => name)) {
    const cells = await run(runtime, load);
    if (cells) console.log(`| ${[runtime, load.name, ...cells].join(" | ")} |`);
  }
}
