// Version 1 of what rooms store and send. Every later build must read these, so never edit a sample.
import memoryAdapter from "anyws/adapters/memory";
import { createRooms, pgStore, redisStore } from "anyws/rooms";
import { joinRoom } from "anyws/rooms/client";
import { expect, onTestFinished, test } from "vitest";
import { startPostgres, startRedis } from "../../harness/brokers.ts";
import { roomsApp } from "../rooms/app.ts";
import { IMPORTS } from "../rooms/stores.ts";
import { Mailbox } from "../support/mailbox.ts";
import { has } from "../support/programs.ts";
import { open } from "../support/reconnecting.ts";
import { serve } from "../support/server.ts";
import { startUpstream } from "../support/upstream.ts";
import { postgresClients, redisClients } from "../sync/clients.ts";

const LOG = '["/","r"]';
const TEXT = '{"name":"said","data":"é"}';
const ROWS = String.raw`[["u","{\"x\":1}",1]]`;
const LATER = 4_000_000_000_000;
const JOIN = '{"id":1,"name":"$join","data":{"room":"r","since":"6.aaaaaaaaaaaa"}}';
const REPLY =
  '{"id":1,"data":{"at":"6.aaaaaaaaaaaa","resumed":true,"members":[{"user":"u","info":{"x":1}}],"count":1}}';
const FRAME = '{"name":"said","data":"é","room":"r","at":"7.bbbbbbbbbbbb"}';

async function expectWhole(store) {
  const rooms = createRooms({ store, user: () => "1", join: () => true });
  onTestFinished(rooms.close);
  const client = await memoryAdapter(rooms.hooks()).connect();
  client.send(JOIN);
  expect([await client.receive(), await client.receive()]).toEqual([REPLY, FRAME]);
  await rooms.get("/", "r").publish({ name: "repeated" }, { key: "k" });
  await rooms.get("/", "r").publish({ name: "next" });
  expect(await client.receive()).toMatch(/^{"name":"next","room":"r","at":"8\./);
  return client;
}

test.runIf(has("redis-server"))("Redis's hashes and notices", async () => {
  const broker = await startRedis();
  onTestFinished(broker.remove);
  const client = redisClients["ioredis 6"].single(broker.port);
  await client.hset(`anyws:rooms1:log:${LOG}`, {
    head: `{"offset":7,"tag":"bbbbbbbbbbbb","first":7,"bytes":27,"writers":{"i":{"number":3,"expires":${LATER}}}}`,
    7: `{"tag":"bbbbbbbbbbbb","previous":"aaaaaaaaaaaa","key":"\\"k\\"","text":${JSON.stringify(TEXT)},"expires":${LATER}}`,
    'key:"k"': 1,
  });
  await client.hset(`anyws:rooms1:roster:${LOG}`, {
    leases: `{"i":{"version":"v","expires":${LATER}}}`,
    i: ROWS,
  });
  const member = await expectWhole(redisStore({ client }));
  const direct = '{"to":{"user":"1"},"text":"hi"}';
  await client.publish("anyws:rooms1", `{"rooms":1,"kind":"later","from":"i"}`);
  await client.publish(
    "anyws:rooms1",
    `{"rooms":1,"kind":"direct","from":"i","texts":[${JSON.stringify(direct)}]}`,
  );
  expect(await member.receive()).toBe("hi");
});

test.runIf(has("initdb"))("Postgres's rows", async () => {
  const broker = await startPostgres();
  onTestFinished(broker.remove);
  const client = await postgresClients.pg(broker.port);
  const first = createRooms({ store: pgStore({ client }), join: () => true });
  await first.get("/", "other").members();
  await first.close();
  await client.query(`
    insert into anyws_rooms1_logs (log, position, tag, bytes, writers, expires)
    values ('${LOG}', 7, 'bbbbbbbbbbbb', 127, '{"i":{"number":3,"expires":"2096-01-01"}}', '2096-01-01');
    insert into anyws_rooms1_entries (log, position, tag, previous, key, text, start, expires)
    values ('${LOG}', 7, 'bbbbbbbbbbbb', 'aaaaaaaaaaaa', '"k"', '${TEXT}', 100, '2096-01-01');
    insert into anyws_rooms1_rosters (log, instance, version, rows, expires)
    values ('${LOG}', 'i', 'v', '${ROWS}', '2096-01-01')`);
  await expectWhole(pgStore({ client }));
});

test("a Durable Object's rows and attachment", async () => {
  const options = { imports: IMPORTS, entry: "test/adapters/cloudflare-worker.ts" };
  const server = await serve("cloudflare", roomsApp, {}, options);
  const client = await server.connect("/?user=u");
  await server.control([
    "call",
    "query",
    `
    insert into anyws_logs_v1 (log, position, tag, bytes, expires) values ('${LOG}', 7, 'bbbbbbbbbbbb', 127, ${LATER});
    insert into anyws_entries_v1 (log, position, tag, previous, key, text, start, expires)
    values ('${LOG}', 7, 'bbbbbbbbbbbb', 'aaaaaaaaaaaa', '"k"', '${TEXT}', 100, ${LATER})`,
  ]);
  const presence = { user: "u", info: '{"x":1}', at: 1 };
  const rooms = { version: 1, user: "u", rooms: [{ name: "r", at: "6.aaaaaaaaaaaa", presence }] };
  const peer = { id: "i", namespace: "/", topics: [], url: "http://h/", headers: [], context: {} };
  await server.control(["call", "rewrite", { anyws: 1, ...peer, layers: { rooms } }]);
  await server.control(["evict"]);
  expect(await server.control(["call", "control", ["members", "r"]])).toEqual([
    { user: "u", info: { x: 1 } },
  ]);
  expect(await client.next()).toBe(FRAME);
});

test("a client talks to a released server", async () => {
  const server = await startUpstream();
  const room = joinRoom(open(server.url), "r");
  const heard = new Mailbox();
  room.on("said", (data) => heard.put(data));
  room.onGap(() => heard.put("gap"));
  const far = await server.next();
  const { id, ...request } = await far.json();
  expect(request).toEqual({ name: "$join", data: { room: "r" } });
  far.send(REPLY.replace("1", () => JSON.stringify(id)));
  far.send(
    '{"name":"$members","room":"r","data":{"set":[{"user":"v","info":{}}],"gone":["u"],"count":1}}',
  );
  far.send(FRAME);
  far.send('{"name":"$gap","room":"r","at":"9.cccccccccccc"}');
  expect([await heard.take(2), room.getState().members]).toEqual([
    ["é", "gap"],
    [{ user: "v", info: {} }],
  ]);
  far.ws.terminate();
  const again = await server.next();
  expect((await again.json()).data).toEqual({ room: "r", since: "9.cccccccccccc" });
  room.leave();
  expect(await again.next()).toBe('{"name":"$leave","data":{"room":"r"}}');
});
