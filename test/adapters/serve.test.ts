import { once } from "node:events";
import { request } from "node:http";
import { describe, expect, test } from "vitest";
import { serve } from "../support/server.ts";

describe.each(["node", "bun", "deno", "cloudflare"])("%s", (runtime) => {
  async function start(options = {}) {
    const server = await serve(runtime, ({ args }) => args, options, {
      entry: "test/adapters/serve-app.ts",
    });
    return { ...server, get: (path) => fetch(`http://127.0.0.1:${server.port}${path}`) };
  }

  test("inline hooks serve upgrades, and an HTTP route publishes to them", async () => {
    const server = await start({ isInline: true });
    const client = await server.connect();
    await client.next();
    expect([await (await server.get("/publish")).text(), await client.next()]).toEqual([
      "page",
      "news",
    ]);
  });

  test("with no hooks given, they come from the app's response, request or context", async () => {
    const server = await start();
    for (const path of ["/response", "/object", "/request", "/context"]) {
      const client = await server.connect(path);
      expect([await client.next(), client.headers["x-a"]]).toEqual([
        "hello u",
        path === "/object" ? "1" : undefined,
      ]);
    }
    expect((await server.get("/object")).status).toBe(426);
  });

  test("upgrade gets a real Request, with what srvx adds to it", async () => {
    const client = await (await start()).connect("/request", { headers: { "x-a": "1" } });
    await client.next();
    client.send("describe");
    expect(await client.json()).toEqual({
      seen: Array.from({ length: 3 }, () => ["/request", "1"]),
      runtime,
      ...(runtime === "cloudflare" ? { bindings: ["$DurableObject"] } : { ip: "127.0.0.1" }),
      ...(runtime === "node" && { onNode: ["/request", "GET"] }),
    });
  });

  test("a response with no hooks refuses the upgrade", async () => {
    const server = await start();
    expect(await server.answer({ path: "/private" })).toMatchObject({ status: 401, body: "who?" });
    expect(await server.answer({ path: "/missing" })).toMatchObject({
      status: 404,
      body: "no such page",
    });
    expect((await server.answer({ path: "/page" })).status).toBe(404);
  });

  test("a denial refuses even when hooks were set", async () => {
    const server = await start();
    const statuses = [];
    for (const status of [401, 403, 429, 500, 503, 200, 404, 426])
      statuses.push((await server.answer({ path: `/status/${status}` })).status);
    expect(statuses).toEqual([401, 403, 429, 500, 503, 101, 101, 101]);
  });

  test.each([
    ["GET", ""],
    // Deno itself answers such a POST with 400.
    ...(runtime === "deno" ? [] : [["POST", "body"]]),
  ])("a %s that offers h2c reaches fetch", async (method, body) => {
    const { port } = await start({ isInline: true });
    const headers = { upgrade: "h2c", connection: "Upgrade" };
    const outgoing = request({
      port,
      host: "127.0.0.1",
      path: "/echo",
      method,
      headers,
      agent: false,
    });
    const [response] = await once(outgoing.end(body), "response");
    expect((await response.toArray()).join("")).toBe(`${method} ${body}`);
  });

  // A Worker has no server to close.
  if (runtime === "cloudflare") return;
  test("closing the server closes its peers with 1001", async () => {
    const server = await start({ isInline: true });
    const client = await server.connect();
    await server.get("/close").then(
      (response) => response.text(),
      () => {},
    );
    expect([(await client.closed).code, await server.next()]).toEqual([1001, ["closed"]]);
  });
});
