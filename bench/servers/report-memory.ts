import process from "node:process";

export function reportMemoryOnSignal(): void {
  process.on("SIGUSR2", report);
}

async function report(): Promise<void> {
  for (let pass = 0; pass < 3; pass++) {
    if ("Bun" in globalThis) Bun.gc(true);
    else gc!();
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  const { rss, heapUsed, external } = process.memoryUsage();
  const heap = heapUsed + ("Bun" in globalThis ? 0 : external);
  console.log(`memory ${JSON.stringify({ rss, heap })}`);
}
