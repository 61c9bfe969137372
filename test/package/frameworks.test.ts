import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { reservePort } from "../../harness/ports.ts";
import { binary } from "../../harness/runtimes.ts";
import { connect } from "../support/client.ts";
import { dial } from "../support/raw.ts";

const { apps } = inject("paths");
const require = createRequire(join(apps, "package.json"));

async function run(runtime, ...args) {
  const port = await reservePort();
  const env = {
    ...process.env,
    PORT: String(port),
    HOST: "127.0.0.1",
    TEST: "",
    DENO_NO_UPDATE_CHECK: "1",
  };
  const command = runtime === "deno" ? ["run", "--allow-all", "--no-lock", ...args] : args;
  const child = spawn(binary(runtime), command, {
    cwd: apps,
    env,
    stdio: ["ignore", "pipe", "inherit"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const [first] = await Promise.race([once(child.stdout, "data"), once(child, "exit")]);
  expect(String(first)).toContain("Listening");
  return {
    port,
    connect: (path) => connect(`ws://127.0.0.1:${port}${path}`),
    answer: async (path) => (await dial(port, { path })).response(),
  };
}

test.each(["node", "bun", "deno"])(
  "h3 on %s: parameters, middleware, HTTPError and a lazy handler",
  async (runtime) => {
    const server = await run(runtime, "h3.mjs");
    expect([
      await (await server.connect("/rooms/red")).next(),
      await (await server.connect("/lazy")).next(),
    ]).toEqual(["red", "lazy"]);
    expect(await server.answer("/private")).toMatchObject({ status: 401, body: "who?" });
    expect((await server.answer("/missing")).status).toBe(404);
    const { status, body, headers } = await server.answer("/limited");
    expect([status, body, headers.get("retry-after")]).toEqual([429, "Slow down", "5"]);
  },
);

test("a built Nitro app isolates its rooms", async () => {
  execFileSync(join(apps, "node_modules/.bin/nitro"), ["build"], {
    cwd: join(apps, "nitro"),
    stdio: "pipe",
  });
  const server = await run("node", "nitro/.output/server/index.mjs");
  const [a1, a2, b] = [
    await server.connect("/rooms/a"),
    await server.connect("/rooms/a"),
    await server.connect("/rooms/b"),
  ];
  // crossws has no `peer.signal`, so this also shows which library was bundled.
  expect([await a1.next(), await a2.next(), await b.next()]).toEqual([
    "in /rooms/a, object",
    "in /rooms/a, object",
    "in /rooms/b, object",
  ]);
  await a1.ask("hello");
  expect([await a2.next(), await b.ask("alone")]).toEqual(["hello", "sent"]);
  expect((await server.answer("/missing")).status).toBe(404);
});

test.each(["internal", "native", "handler"])(
  "Socket.IO by %s, with its real client",
  async (way) => {
    const { port } = await run("node", "socket-io.mjs", way);
    for (const transports of [["websocket"], ["polling", "websocket"]]) {
      const socket = require("socket.io-client").io(`http://127.0.0.1:${port}`, {
        transports,
        forceNew: true,
      });
      onTestFinished(() => void socket.close());
      if (transports.length > 1)
        await new Promise((resolve) => socket.io.engine.once("upgrade", resolve));
      const shouted = new Promise((resolve) => socket.once("shouted", resolve));
      const data = { text: "é", bytes: Buffer.of(1) };
      expect([await socket.emitWithAck("shout", data), await shouted]).toEqual(["websocket", data]);
    }
  },
);

test("a graphql-ws subscription", async () => {
  const { port } = await run("node", "graphql.mjs");
  const client = require("graphql-ws").createClient({
    url: `ws://127.0.0.1:${port}`,
    webSocketImpl: WebSocket,
  });
  const counts = [];
  for await (const { data } of client.iterate({ query: "subscription { count }" }))
    counts.push(data.count);
  expect(counts).toEqual([1, 2, 3]);
});

test.each(["express", "micro"])(
  "%s shares its server with another upgrade listener",
  async (name) => {
    const server = await run("node", "shared-server.mjs", name);
    expect(await (await fetch(`http://127.0.0.1:${server.port}`)).text()).toBe("page");
    expect([
      await (await server.connect("/ours")).next(),
      await (await server.connect("/theirs")).ask("x"),
    ]).toEqual(["ours", "theirs"]);
    expect(await server.answer("/limited")).toMatchObject({ status: 429, body: "Slow down" });
  },
);
