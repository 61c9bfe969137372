// What released versions stored or sent. Every later build must read these, so never edit a sample.
import { once } from "node:events";
import { createServer } from "node:http";
import memoryAdapter from "anyws/adapters/memory";
import sseAdapter from "anyws/adapters/sse";
import { createClient } from "anyws/client";
import { defineEvents, EventError, unchecked } from "anyws/events";
import { decodeEnvelope, pgsql } from "anyws/sync";
import { WebSocketSSE } from "anyws/websocket/sse";
import pg from "pg";
import { describe, expect, onTestFinished, test } from "vitest";
import { startPostgres } from "../../harness/brokers.ts";
import { Mailbox } from "../support/mailbox.ts";
import { has } from "../support/programs.ts";
import { serve } from "../support/server.ts";
import { listen, startUpstream } from "../support/upstream.ts";
import { instance } from "../sync/instances.ts";

describe("the Durable Object attachment, version 1", () => {
  const stored = {
    anyws: 1,
    id: "i",
    namespace: "n",
    topics: ["x"],
    url: "http://h/p",
    headers: [["cookie", "c"]],
    protocol: "p",
    address: "a",
    context: { value: 1 },
  };
  const app = () => ({
    message: (peer) =>
      peer.send({
        anyws: 1,
        id: peer.id,
        namespace: peer.namespace,
        topics: [...peer.topics],
        url: peer.request.url,
        headers: [...peer.request.headers],
        protocol: peer.websocket.protocol,
        address: peer.remoteAddress,
        context: peer.context,
        peers: peer.peers.size,
      }),
  });
  async function wakeWith(attachment) {
    const entry = "test/adapters/cloudflare-worker.ts";
    const server = await serve("cloudflare", app, undefined, { entry });
    const client = await server.connect("/");
    await server.control(["call", "rewrite", attachment]);
    await server.control(["evict"]);
    return { server, client };
  }

  test("opens whole", async () => {
    const { client } = await wakeWith(stored);
    expect(JSON.parse(await client.ask("x"))).toEqual({ ...stored, peers: 1 });
  });

  test("an ended one is neither a peer nor closed again", async () => {
    const { server, client } = await wakeWith({ anyws: 1, ended: true });
    expect(JSON.parse(await (await server.connect("/")).ask("x")).peers).toBe(1);
    client.ws.ping();
    await once(client.ws, "pong");
  });
});

describe("the sync envelope, version 1", () => {
  test("of a driver of the app's own", () => {
    const text = '{"anyws":1,"id":"a","sequence":0,"losses":0,"messages":[["/r","t","hi"]]}';
    expect(decodeEnvelope(text)).toEqual({
      id: "a",
      msg: { namespace: "/r", topic: "t", data: "hi" },
    });
  });

  test.runIf(has("initdb"))("whole, and in parts on Postgres", async () => {
    const broker = await startPostgres();
    onTestFinished(broker.remove);
    const client = new pg.Client({ host: "127.0.0.1", port: broker.port, user: "postgres" });
    await client.connect();
    onTestFinished(() => client.end());
    const receiver = instance(pgsql({ client, channel: "c" }));
    const peer = await receiver.connect("/r");
    const payloads = [
      '{"anyws":1,"id":"a","sequence":7,"losses":0,"messages":[["/r","t","hi"],["","t","AP8=","base64"],["\\u0000","t","other"]]}',
      'anyws1 1/2 {"anyws":1,"id":"a","sequence":8,"losses":1,"mess',
      'anyws1 2/2 ages":[["/r","t","é joined"]]}',
    ];
    await client.query("select pg_notify('c', it) from unnest($1::text[]) as it", [payloads]);
    expect([await peer.receive(), await peer.receive(), await peer.receive()]).toEqual([
      "hi",
      Uint8Array.of(0, 255),
      "é joined",
    ]);
    expect(receiver.errors.items).toEqual([expect.stringMatching(/^delivery.*lost publishes/)]);
  });
});

describe("the events format, version 1", () => {
  const any = { data: unchecked(), reply: unchecked() };
  const chat = defineEvents({ toServer: { say: any, refuse: any }, toClient: { said: any } });

  test("a server answers a released client", async () => {
    const hooks = chat.hooks({
      say: (peer, text) => (peer.send(chat.message("said", text)), 2),
      refuse: () => Promise.reject(new EventError("NO", "Not today")),
    });
    const client = await memoryAdapter({ hooks }).connect();
    const exchanges = [
      ['{"name":"say","data":"a"}', '{"name":"said","data":"a"}'],
      ['{"id":1,"name":"say","data":"b"}', '{"name":"said","data":"b"}', '{"id":1,"data":2}'],
      ['{"id":"x","name":"refuse"}', '{"id":"x","error":{"code":"NO","message":"Not today"}}'],
      ['{"id":0,"name":"$ping"}', '{"id":0}'],
    ];
    for (const [sent, ...answers] of exchanges) {
      client.send(sent);
      for (const answer of answers) expect(await client.receive()).toBe(answer);
    }
  });

  test("a client talks to a released server", async () => {
    const server = await startUpstream();
    const client = createClient(server.url);
    onTestFinished(() => client.close());
    const said = new Promise((resolve) => client.on("said", resolve));
    const replies = [client.request("say", "b"), client.request("refuse").catch((error) => error)];
    const far = await server.next();
    expect(await far.take(2)).toEqual([
      '{"id":1,"name":"say","data":"b"}',
      '{"id":2,"name":"refuse"}',
    ]);
    far.send('{"name":"said","data":"b"}');
    far.send('{"id":1,"data":2}');
    far.send('{"id":2,"error":{"code":"NO","message":"Not today"}}');
    expect(await Promise.all([said, ...replies])).toMatchObject(["b", 2, { code: "NO" }]);
  });
});

describe("the SSE format, version 1", () => {
  const opening = (token) => `event: anyws-open\ndata: {"token":"${token}","protocol":"p"}\n\n`;
  const events =
    'exact: "a\\rb\\nc"\ndata: a\ndata: b\ndata: c\n\n' +
    "event: binary\nencoding: base64\ndata: AP8=\n\n";
  const closing = 'event: anyws-close\ndata: {"code":4000,"reason":"ok"}\n\n';
  const posted = "0100000005610d620a63" + "020000000200ff" + "08000000040fa06f6b";

  test("a server answers a released client", async () => {
    const sse = sseAdapter({
      bidir: true,
      handleProtocols: () => "p",
      message: (peer, message) => peer.send(message),
    });
    const url = "http://127.0.0.1/";
    const response = await sse.fetch(new Request(url, { headers: { "x-anyws-protocol": "p" } }));
    let stream = "";
    let token;
    for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
      stream += text;
      if (token) continue;
      token = /"token":"(.*?)"/.exec(stream)[1];
      const headers = { "x-anyws-token": token };
      void sse.fetch(
        new Request(url, { method: "POST", headers, body: Buffer.from(posted, "hex") }),
      );
    }
    // That client ignores the fields that it does not know.
    expect(stream.replace(',"keepAlive":5000', "")).toBe(opening(token) + events + closing);
  });

  test("a client talks to a released server", async () => {
    const posts = new Mailbox();
    let stream;
    const server = createServer(async (request, response) => {
      if (request.method === "GET")
        return (stream = response).write(`${opening("t")}:\n\n${events}`);
      posts.put([
        request.headers["x-anyws-token"],
        Buffer.concat(await request.toArray()).toString("hex"),
      ]);
      response.writeHead(204).end();
      stream.end(closing);
    });
    const socket = new WebSocketSSE(`http://127.0.0.1:${await listen(server)}`, ["p"]);
    const inbox = new Mailbox();
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => inbox.put(data);
    const [text, bytes] = await inbox.take(2);
    expect([socket.protocol, text, [...new Uint8Array(bytes)]]).toEqual(["p", "a\rb\nc", [0, 255]]);
    void socket.send(text);
    void socket.send(bytes);
    socket.close(4000, "ok");
    expect(await once(socket, "close")).toMatchObject([{ code: 4000, reason: "ok" }]);
    expect(posts.items).toEqual([["t", posted]]);
  });
});
