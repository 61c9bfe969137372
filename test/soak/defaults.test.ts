// The default limits, long stalls and typed events, over WebSockets and over SSE.
import { setTimeout as sleep } from "node:timers/promises";
import { defineEvents, unchecked } from "anyws/events";
import { expect, test } from "vitest";
import { gcArgs } from "../../harness/runtimes.ts";
import { serve } from "../support/server.ts";
import { overSse } from "../support/sse.ts";

const isShort = process.env.SOAK === "short";
const runtimes = process.env.RUNTIMES?.split(",") ?? [
  "node",
  "uws",
  "bun",
  "deno",
  "cloudflare",
  "sse",
];
const MiB = 2 ** 20;
const [ROUNDS, STALL_MS, STALLED] = isShort ? [1, 1500, 2] : [3, 8000, 6];

const app = ({ sleep }) => {
  const slowly = { "~standard": { validate: (value) => sleep(1).then(() => ({ value })) } };
  const events = defineEvents({ toServer: { say: { data: slowly, reply: unchecked() } } });
  const router = events.hooks({
    say: (peer, text) => (peer.publish("room", text, { self: true }), true),
  });
  const counts = { open: 0, codes: [] };
  return {
    open: (peer) => (counts.open++, peer.subscribe("room")),
    message: (peer, message) =>
      message.isBinary ? peer.publish("room", message) : router.message(peer, message),
    close: (_peer, { code }) => (counts.open--, counts.codes.push(code)),
    error() {},
    async control() {
      for (let pass = 0; pass < 3; pass++, await sleep(30)) {
        if (globalThis.Bun) Bun.gc(true);
        else globalThis.gc?.();
      }
      const { heapUsed = 0, arrayBuffers = 0 } = globalThis.process?.memoryUsage() ?? {};
      return { ...counts, held: heapUsed + arrayBuffers };
    },
  };
};

test.each(runtimes)(
  "%s: only those who stall are closed, and their memory comes back",
  async (runtime) => {
    const imports = 'import { defineEvents, unchecked } from "anyws/events";';
    const server = await serve(runtime, app, undefined, { imports, engineArgs: gcArgs(runtime) });
    const { connect } = runtime === "sse" ? overSse(server.port) : server;
    const healthy = [await connect(), await connect(), await connect()];
    const before = await server.control();
    let count = 0;

    /** Each says the next number, and all must hear them in order, with whatever else is due. */
    async function talk(extra = []) {
      const said = healthy.map(() => `said ${count++}`);
      for (const data of said) healthy[0].send(JSON.stringify({ name: "say", data }));
      for (const [index, client] of healthy.entries()) {
        const expected = [...(index > 0 ? extra : []), ...said];
        const heard = await client.take(expected.length);
        expect(heard.map((data) => (typeof data === "string" ? data : data.length))).toEqual(
          expected,
        );
      }
    }

    for (let round = 0; round < ROUNDS; round++) {
      const stalled = await Promise.all(Array.from({ length: STALLED }, () => connect()));
      for (const { socket } of stalled) socket.pause();
      for (const until = Date.now() + STALL_MS; Date.now() < until; await sleep(20)) await talk();
      for (let large = 0; large < 3; large++) {
        healthy[0].send(Buffer.alloc(16 * MiB));
        await talk([16 * MiB]);
      }
      await expect.poll(async () => (await server.control()).open, { timeout: 20_000 }).toBe(3);
      for (const { ws } of stalled) ws.terminate();
    }

    expect((await server.control()).codes).toEqual(Array(ROUNDS * STALLED).fill(1013));
    await expect
      .poll(async () => (await server.control()).held - before.held, { timeout: 20_000 })
      .toBeLessThan(8 * MiB);
    console.log(`${count * 3} deliveries checked; peak ${Math.round(server.peakMemory())} MiB`);
  },
);
