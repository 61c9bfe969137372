import { execFile } from "node:child_process";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { promisify } from "node:util";
import nodeAdapter, { fromNodeUpgradeHandler } from "anyws/adapters/node";
import { expect, onTestFinished, test, vi } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { makeCertificate } from "../../harness/certificate.ts";
import { connect } from "../support/client.ts";
import { Mailbox } from "../support/mailbox.ts";
import { startNode } from "../support/node-server.ts";
import { dial } from "../support/raw.ts";
import { listen } from "../support/upstream.ts";

const echo = { message: (peer, message) => peer.send(message) };

test("it serves https, and the request's URL says so", async () => {
  const tls = makeCertificate();
  const { port, peers } = await startNode(echo, https.createServer(tls));
  const client = await connect(`wss://127.0.0.1:${port}/a`, { ca: tls.cert });
  for (let index = 0; index < 300; index++) client.send(String(index).padEnd(300));
  expect((await client.take(300)).map(Number)).toEqual([...Array(300).keys()]);
  expect((await peers.next()).request.url).toBe(`https://127.0.0.1:${port}/a`);
});

test("the app's own wss tracks the clients, keeps its class, and picks no subprotocol unasked", async () => {
  class Mine extends WebSocket {}
  const wss = new WebSocketServer({ noServer: true, WebSocket: Mine });
  const { port, peers } = await startNode({ wss });
  const { headers } = await (
    await dial(port, { headers: { "Sec-WebSocket-Protocol": "a" } })
  ).response();
  const { websocket } = await peers.next();
  expect([headers.has("sec-websocket-protocol"), websocket.protocol]).toEqual([false, ""]);
  expect([wss.clients.has(websocket), websocket instanceof Mine]).toEqual([true, true]);
});

test("serverOptions reach ws, and a refusal by ws leaves no place taken", async () => {
  const serverOptions = {
    maxPayload: 5,
    path: "/yes",
    perMessageDeflate: true,
    handleProtocols: () => "b",
  };
  const { url, port } = await startNode({ serverOptions, maxPeers: 1 });
  const refused = await dial(port);
  expect((await refused.response()).status).toBe(400);
  await refused.ended;
  const client = await connect(`${url}/yes`, { protocols: ["a", "b"], perMessageDeflate: true });
  expect([client.ws.protocol, client.ws.extensions]).toEqual(["b", "permessage-deflate"]);
  client.send("123456");
  expect((await client.closed).code).toBe(1009);
});

test("upgrade turns compression on for one peer, with its tuning", async () => {
  const upgrade = ({ url }) =>
    url.endsWith("/on") && { perMessageDeflate: { serverMaxWindowBits: 10 } };
  const { url } = await startNode({ upgrade });
  const extensions = async (path) =>
    (await connect(url + path, { perMessageDeflate: true })).headers["sec-websocket-extensions"];
  expect([await extensions("/on"), await extensions("/")]).toEqual([
    expect.stringContaining("server_max_window_bits=10"),
    undefined,
  ]);
});

test("a fourth argument is the request that hooks get, and its context the peer's", async () => {
  const peers = new Mailbox();
  const given = [];
  const ws = nodeAdapter({ open: (peer) => peers.put(peer) });
  const server = http.createServer().on("upgrade", (request, socket, head) => {
    given.push(
      Object.assign(new Request("http://127.0.0.1/other", { headers: request.headers }), {
        context: { a: 1 },
      }),
    );
    ws.handleUpgrade(request, socket, head, given[0]);
  });
  await connect(`ws://127.0.0.1:${await listen(server)}`);
  const peer = await peers.next();
  expect([peer.request === given[0], peer.namespace, peer.context]).toEqual([
    true,
    "/other",
    { a: 1 },
  ]);
});

test("native.request has Node's request, with what middleware added", async () => {
  const server = http
    .createServer()
    .on("upgrade", (request) => request.url === "/session" && (request.session = "s"));
  const { url, peers } = await startNode({}, server);
  for (const [path, session] of [
    ["/plain", undefined],
    ["/session", "s"],
  ]) {
    await connect(url + path, { headers: { cookie: "a=1" } });
    const peer = await peers.next();
    const { request } = peer.native;
    expect([
      request instanceof http.IncomingMessage,
      request.url,
      request.headers.cookie,
      request.session,
    ]).toEqual([true, path, "a=1", session]);
    expect(peer._internal.nodeReq).toBe(request);
  }
});

test("a listener that only watches a socket's bytes does not stop the upgrade", async () => {
  const server = http
    .createServer()
    .on("upgrade", (_request, socket) => socket.on("data", () => {}));
  expect(await (await connect((await startNode(echo, server)).url)).ask("hi")).toBe("hi");
});

test("a client that half-closes and never reads is let go, with the heartbeat off", async () => {
  const { url, peers } = await startNode({ idleTimeout: 0, closeTimeout: 50 });
  const client = await connect(url);
  const peer = await peers.next();
  client.socket.pause().end();
  peer.send(new Uint8Array(15_000_000));
  await once(peer.signal, "abort");
  expect(peer.readyState).toBe(3);
});

test("request.signal aborts when the client leaves mid-upgrade", async () => {
  const signals = new Mailbox();
  const { port } = await startNode({
    upgrade: ({ signal }) => (signals.put(signal), once(signal, "abort")),
  });
  const client = await dial(port);
  const signal = await signals.next();
  client.socket.resetAndDestroy();
  await expect.poll(() => signal.aborted).toBe(true);
});

test("a closeTimeout over ws's own 30 seconds holds", async () => {
  const { port, peers } = await startNode({ closeTimeout: 60_000 });
  await dial(port);
  const peer = await peers.next();
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  peer.close();
  const cutBy = (ms) => (vi.advanceTimersByTime(ms), peer.native.socket.destroyed);
  expect([cutBy(59_000), cutBy(1000)]).toEqual([false, true]);
});

test("closeAll closes or cuts the peers, and admits new ones", async () => {
  const { url, adapter } = await startNode();
  const first = await connect(url);
  adapter.closeAll(4000, Buffer.from("all"));
  expect(await first.closed).toEqual({ code: 4000, reason: "all" });
  const second = await connect(url);
  adapter.closeAll(4000, "", true);
  expect((await second.closed).code).toBe(1006);
});

test("fromNodeUpgradeHandler hands the socket over, past every deadline", async () => {
  const other = new WebSocketServer({ noServer: true });
  const hooks = fromNodeUpgradeHandler(async (request, socket, head) => {
    await new Promise((resolve) => setTimeout(resolve, 50));
    other.handleUpgrade(request, socket, head, (ws) => ws.send("from the other library"));
  });
  const { url, peers } = await startNode({ hooks, upgradeTimeout: 10 });
  expect([await (await connect(url)).next(), peers.items]).toEqual(["from the other library", []]);
});

test("an idle adapter lets the process end, and a last send leaves before exit", async () => {
  const run = (script) =>
    promisify(execFile)(process.execPath, ["--input-type=module", "-e", script]);
  const { url, peers } = await startNode(echo);
  const script = `import { createServer } from "node:http"; import adapter from "anyws/adapters/node"; import { WebSocket } from "ws";
    const server = createServer().on("upgrade", adapter({}).handleUpgrade).listen(0, "127.0.0.1", () => {
      const client = new WebSocket("ws://127.0.0.1:" + server.address().port).on("open", () => client.close());
      client.on("close", () => server.close(() => console.log("done")));
    });`;
  expect((await run(script)).stdout).toBe("done\n");

  const exiting =
    run(`import { createServer } from "node:http"; import adapter from "anyws/adapters/node"; import { WebSocket } from "ws";
    const ws = adapter({ open(peer) { peer.send("last"); process.exit(); } });
    const server = createServer().on("upgrade", ws.handleUpgrade).listen(0, "127.0.0.1", () => new WebSocket("${url}/" + server.address().port));`);
  const client = await connect(`ws://127.0.0.1:${(await peers.next()).namespace.slice(1)}`);
  expect(await client.next()).toBe("last");
  await exiting;
});
