import { setTimeout as sleep } from "node:timers/promises";
import type { LaunchOptions } from "../harness/launch.ts";
import { gcArgs, type RuntimeName } from "../harness/runtimes.ts";
import { type Rival, startPinned } from "./contenders.ts";
import { Generator } from "./generator.ts";
import type { Load } from "./loads.ts";

export interface Memory {
  rss: number;
  heap: number;
}

/** A server that reports its memory after a full garbage collection. */
async function startWeighable(runtime: RuntimeName, options: LaunchOptions) {
  let onReport: (memory: Memory) => void;
  const server = await startPinned(runtime, {
    ...options,
    app: `import { reportMemoryOnSignal } from "./bench/servers/report-memory.ts";
      reportMemoryOnSignal();
      ${options.app}`,
    engineArgs: gcArgs(runtime),
    onLine: (line) => line.startsWith("memory ") && onReport(JSON.parse(line.slice(7))),
  });
  const weigh = (): Promise<Memory> =>
    new Promise((resolve) => {
      onReport = resolve;
      server.child.kill("SIGUSR2");
    });
  return { ...server, weigh };
}

/** Bytes per idle connection. A first batch pays the one-time costs, such as a heap's growth. */
export async function memoryPerConnection(
  { runtime, options, dialect }: Rival,
  load: Load,
): Promise<Memory> {
  const server = await startWeighable(runtime, options);
  const first = await new Generator({ ...load, groups: 5000 }, dialect).connect([server.port]);
  const before = await server.weigh();
  const second = await new Generator(load, dialect).connect([server.port]);
  await sleep(300);
  const after = await server.weigh();
  first.close();
  second.close();
  await server.stop();
  return {
    rss: (after.rss - before.rss) / load.groups,
    heap: (after.heap - before.heap) / load.groups,
  };
}
