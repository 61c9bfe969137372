// Bounded, seeded and on loopback. SOAK=short runs a small version, with no verdict on cost.
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { Generator } from "../../bench/generator.ts";
import { talk } from "../../bench/loads.ts";
import { cpuSeconds, median } from "../../bench/measure.ts";
import { gcArgs } from "../../harness/runtimes.ts";
import { serve } from "../support/server.ts";
import { counted } from "./app.ts";
import { hostile, inParallel, startHealthy, visit, withSocket } from "./clients.ts";

const isShort = process.env.SOAK === "short";
const seed = Number(process.env.SEED ?? 1);
const runtimes = process.env.RUNTIMES?.split(",") ?? ["node", "uws", "bun", "deno", "cloudflare"];
const MEMORY_CAP_MIB = 1536;
const CLOSE_TIMEOUT = 3000;
const nothingLeft = {
  unclosed: 0,
  connections: 0,
  namespaces: 0,
  topics: 0,
  timers: 0,
  unexpected: [],
};

const residentMiB = ({ child }) =>
  /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))?.[1] / 1024;
const maxFiles = Number(
  /open files\s+\d+\s+(\d+)/.exec(readFileSync("/proc/self/limits", "utf8"))[1],
);

describe.each(
  runtimes.flatMap((runtime) => [
    [runtime, "directly"],
    [runtime, "as a proxy"],
  ]),
)("%s %s", (runtime, how) => {
  async function start() {
    const startOne = (name, args) =>
      serve(name, counted, { closeTimeout: CLOSE_TIMEOUT, ...args }, { engineArgs: gcArgs(name) });
    const back = how === "as a proxy" ? await startOne("node") : undefined;
    const front = await startOne(runtime, { upstream: back && `ws://127.0.0.1:${back.port}` });
    const servers = back ? [front, back] : [front];
    // A server that passes the cap is killed, which fails the test.
    const cap = setInterval(
      () => servers.forEach((it) => residentMiB(it) > MEMORY_CAP_MIB && it.child.kill("SIGKILL")),
      100,
    );
    onTestFinished(() => clearInterval(cap));
    async function expectNothingLeft() {
      for (const server of servers)
        await expect.poll(() => server.control(), { timeout: 30_000 }).toEqual(nothingLeft);
    }
    return { ...front, expectNothingLeft, chatCounts: () => servers.at(-1).control() };
  }

  test("healthy clients lose nothing among hostile ones, and nothing is left", async () => {
    const server = await start();
    const healthy = await startHealthy(server.port, 6);
    const acts = fc.sample(fc.noBias(fc.constantFrom(...Object.values(hostile))), {
      seed,
      numRuns: isShort ? 120 : 2000,
    });
    await inParallel(acts.length, 8, (index) =>
      withSocket(server.port, (tools) => acts[index](tools, index)),
    );
    healthy.stopSending();
    await expect
      .poll(() => healthy.totals.received, { timeout: 20_000 })
      .toBe(healthy.totals.sent * 6);
    for (const ws of healthy.sockets) ws.close(1000);
    expect([healthy.faults, await healthy.closeCodes]).toEqual([[], Array(6).fill(1000)]);
    if (runtime === "cloudflare") {
      // workerd does not report a reset that crosses the 101, so a few peers have to be closed.
      await expect
        .poll(async () => (await server.control()).unclosed, { timeout: 30_000 })
        .toBeLessThan(acts.length / 10);
      await server.control("close");
    }
    await server.expectNothingLeft();
    console.log(
      `${healthy.totals.received} deliveries checked; peak ${Math.round(server.peakMemory())} MiB`,
    );
  });

  test("memory stays flat under churn", async () => {
    const server = await start();
    const total = isShort ? 2000 : 100_000;
    const weigh = async () => ({
      heap: (await server.control("heap")) / 2 ** 20,
      resident: residentMiB(server),
    });
    const churn = (count, first) =>
      inParallel(count, 32, (index) =>
        withSocket(server.port, (tools) => visit(tools, first + index)),
      );
    await churn(total * 0.3, 0);
    await server.expectNothingLeft();
    const early = await weigh();
    await churn(total * 0.7, total);
    await server.expectNothingLeft();
    const late = await weigh();
    // workerd shows no heap, and cannot be made to collect. It levels off only after 50,000.
    const allowed = runtime === "cloudflare" ? { resident: 300 } : { heap: 2, resident: 64 };
    for (const [kind, mebibytes] of Object.entries(allowed)) {
      console.log(`${kind} ${early[kind].toFixed(1)} to ${late[kind].toFixed(1)} MiB`);
      expect(late[kind] - early[kind], kind).toBeLessThan(mebibytes);
    }
  });

  test("many connections are held, at no worse than linear cost", async () => {
    // A proxy needs two descriptors for each, and workerd twice as many.
    const files = (how === "directly" ? 1 : 2) * (runtime === "cloudflare" ? 2 : 1);
    const most = isShort ? 1000 : Math.min(10_000, Math.floor((maxFiles - 200) / files));
    const costs = [];
    for (const count of [isShort ? 100 : 1000, most]) {
      const server = await start();
      const cpu = () => cpuSeconds([server.child.pid]) * 1e6;
      const atStart = cpu();
      const generator = await new Generator({
        ...talk,
        groups: 1,
        clientsPerGroup: count,
        sendersPerGroup: 1,
        burst: 1,
      }).connect([server.port]);
      await expect
        .poll(async () => (await server.chatCounts()).connections, { timeout: 30_000 })
        .toBe(count);
      const perConnection = (cpu() - atStart) / count;
      const samples = [];
      for (let slice = 0; slice < (isShort ? 1 : 9); slice++) {
        const before = cpu();
        const { deliveries } = await generator.run(200);
        samples.push((cpu() - before) / deliveries);
      }
      costs.push({ perConnection, perDelivery: median(samples) });
      console.log(
        `${count} held: ${perConnection.toFixed(0)} µs a connection, ${median(samples).toFixed(1)} µs a delivery`,
      );
      generator.close();
      await server.expectNothingLeft();
    }
    // Quadratic cost would be 10 times as much. Caches alone make it up to about twice.
    if (!isShort)
      for (const kind of ["perConnection", "perDelivery"])
        expect(costs[1][kind] / costs[0][kind]).toBeLessThan(3);
  });

  test("close() under load ends in time, with 1001 for every responsive client", async () => {
    const server = await start();
    const healthy = await startHealthy(server.port, 20);
    (await server.raw({ path: "/healthy" })).socket.pause();
    await expect.poll(() => healthy.totals.received).toBeGreaterThan(10_000);
    const startedAt = performance.now();
    await server.control("close");
    expect(performance.now() - startedAt).toBeLessThan(CLOSE_TIMEOUT + 2000);
    const codes = new Set(await healthy.closeCodes);
    expect([healthy.faults, [...codes]]).toEqual([[], [1001]]);
    await server.expectNothingLeft();
  });
});
