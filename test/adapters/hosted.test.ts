// What Vercel and Bunny have beyond the conformance suite, on their stand-ins.
import vercelAdapter from "anyws/adapters/vercel";
import { expect, test } from "vitest";
import { isChosen } from "../support/install-runtimes.ts";
import { serve } from "../support/server.ts";

test("Vercel's handlers decline where the platform offers no upgrade", async () => {
  const ws = vercelAdapter();
  const headers = { upgrade: "websocket" };
  expect([
    await ws.handleWebUpgrade(new Request("http://127.0.0.1", { headers })),
    await ws.handleNodeUpgrade({ headers }, undefined),
  ]).toEqual([undefined, false]);
});

test.runIf(isChosen("vercel"))("Vercel upgrades from a fetch handler", async () => {
  const app = () => ({ isWeb: true, open: (peer) => peer.send(peer.request.headers.get("x-web")) });
  expect(await (await (await serve("vercel", app)).connect()).next()).toBe("yes");
});

test.runIf(isChosen("bunny"))(
  "serve on Bunny agrees its protocol, and is held while a socket is open",
  async () => {
    const server = await serve("bunny", () => ({}), undefined, {
      entry: "test/adapters/bunny-app.ts",
    });
    const held = async () => (await fetch(`http://127.0.0.1:${server.port}`)).json();
    const client = await server.connect("/", { protocols: ["a", "b"] });
    expect([client.ws.protocol, await client.next(), await held()]).toEqual(["b", "127.0.0.1", 1]);
    await client.close();
    await expect.poll(held).toBe(0);
  },
);
