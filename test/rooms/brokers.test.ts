// Each client library that users have, on its real server.
import memoryAdapter from "anyws/adapters/memory";
import { createRooms, memoryStore, pgStore, redisStore } from "anyws/rooms";
import { broadcastChannel } from "anyws/sync";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startPostgres, startRedis } from "../../harness/brokers.ts";
import { redisCli, startRedisCluster, startRedisSentinel } from "../../harness/redis-groups.ts";
import { startDistant } from "../support/distant.ts";
import { isChosen } from "../support/install-runtimes.ts";
import { has } from "../support/programs.ts";
import { serve } from "../support/server.ts";
import { connectPg, postgresClients, redisClients } from "../sync/clients.ts";
import { roomsApp } from "./app.ts";
import { IMPORTS } from "./stores.ts";
import { range, visit } from "./visitor.ts";

let prefixes = 0;

function instanceOn(store, options = {}, limits = {}) {
  const errors = [];
  const onError = (error) => errors.push(error.message);
  const rooms = createRooms({ store, join: () => ({ info: {} }), onError, ...limits });
  const adapter = memoryAdapter({ hooks: rooms.hooks(), onError, ...options });
  onTestFinished(() => adapter.close().then(rooms.close));
  async function join(room = "r", history = 0) {
    const client = await adapter.connect();
    client.send(JSON.stringify({ id: 1, name: "$join", data: { room, history } }));
    await client.receive();
    return async (count) => {
      const frames = [];
      while (frames.length < count) {
        const { name, data } = JSON.parse(await client.receive());
        if (name !== "$members") frames.push(data ?? name);
      }
      return frames;
    };
  }
  const publish = (data, room = "r") => rooms.get("/", room).publish({ name: "n", data });
  return { rooms, adapter, errors, join, publish };
}

async function expectShared(openStore) {
  const prefix = `test${++prefixes}`;
  const [a, b] = [instanceOn(await openStore(prefix)), instanceOn(await openStore(prefix))];
  for (const room of ["r", "s", "t"]) {
    const take = await b.join(room);
    await Promise.all(range(1, 200).map((number) => a.publish(number, room)));
    expect(await take(200)).toEqual(range(1, 200));
    await expect.poll(() => a.rooms.get("/", room).members()).toHaveLength(1);
  }
  expect([...a.errors, ...b.errors]).toEqual([]);
}

/** One round trip after another, each of these steps would take 20 seconds or more. */
async function expectSharedRoundTrips(brokerPort, openStore) {
  const port = await startDistant(brokerPort, 50);
  const [a, b] = [instanceOn(await openStore(port)), instanceOn(await openStore(port))];
  const names = range(1, 400).map(String);
  const takers = await Promise.all(names.map((room) => b.join(room)));
  await Promise.all(names.map((room) => a.publish(room, room)));
  expect((await Promise.all(takers.map((take) => take(1)))).flat()).toEqual(names);

  const [peer] = b.adapter.peers.get("/");
  const sent = names.map((_, index) => (index % 2 ? "same" : index));
  await Promise.all(sent.map((data) => a.rooms.to({ peer: peer.id }).send({ data })));
  expect(await takers[0](400)).toEqual(sent);
  expect([...a.errors, ...b.errors]).toEqual([]);
}

describe.runIf(has("redis-server"))("Redis", () => {
  let single, cluster;
  beforeAll(async () => {
    [single, cluster] = [await startRedis(), await startRedisCluster()];
  });
  afterAll(() => Promise.all([single.remove(), cluster.remove()]));
  const ioredis = redisClients["ioredis 6"];

  describe.each(Object.entries(redisClients))("%s", (_, library) => {
    test("one server", () =>
      expectShared(async (prefix) =>
        redisStore({ prefix, client: await library.single(single.port) }),
      ));
    test("a Cluster", () =>
      expectShared(async (prefix) =>
        redisStore({ prefix, client: await library.cluster(cluster.servers.map((it) => it.port)) }),
      ));
  });

  test.runIf(isChosen("bun"))("Bun's own client", async () => {
    const client = `new Bun.RedisClient("redis://127.0.0.1:${single.port}")`;
    const imports = `${IMPORTS} globalThis.openStore = () => redisStore({ client: ${client} });`;
    const start = () => serve("bun", roomsApp, {}, { imports });
    const [a, member] = [await start(), await visit(await start(), "1")];
    await member.join();
    await a.control(["count", "r", 1, 3]);
    expect(await member.said(3)).toEqual([1, 2, 3]);
  });

  test("many rooms share the round trips to a distant server", () =>
    expectSharedRoundTrips(single.port, (port) =>
      redisStore({ prefix: "far", client: ioredis.single(port) }),
    ));

  test("flushed scripts are sent again, and a full Redis refuses a publish", async () => {
    const broker = await startRedis();
    onTestFinished(broker.remove);
    const store = redisStore({ client: ioredis.single(broker.port) });
    const rooms = createRooms({ store, join: () => true, timeout: 300, onError() {} });
    onTestFinished(rooms.close);
    const publish = () => rooms.get("/", "r").publish({ name: "n" });
    await publish();
    redisCli(broker.port, "script", "flush");
    await publish();
    redisCli(broker.port, "config", "set", "maxmemory", 1);
    await expect(publish()).rejects.toThrow(/OOM/);
  });

  test("a Sentinel's failover is a pause", async () => {
    const group = await startRedisSentinel();
    onTestFinished(group.remove);
    const [master, replica, sentinel] = group.servers;
    const open = () => instanceOn(redisStore({ client: ioredis.sentinel(sentinel.port) }));
    const [a, b] = [open(), open()];
    const take = await b.join();
    await a.publish("replicated");
    await expect
      .poll(() => redisCli(replica.port, "hvals", 'anyws:rooms1:log:["/","r"]'))
      .toContain("replicated");
    await master.kill();
    await a.publish("after");
    expect(await take(2)).toEqual(["replicated", "after"]);
  });
});

describe.runIf(has("initdb"))("Postgres", () => {
  let broker;
  beforeAll(async () => void (broker = await startPostgres()));
  afterAll(() => broker.remove());

  test.each(Object.entries(postgresClients))("%s", (_, open) =>
    expectShared(async (prefix) => pgStore({ prefix, client: await open(broker.port) })),
  );

  test("many rooms share the round trips to a distant server", () =>
    expectSharedRoundTrips(broker.port, (port) =>
      pgStore({ prefix: "far", client: () => connectPg(port) }),
    ));

  test("a call that Postgres refuses fails alone", async () => {
    const client = await postgresClients.pg(broker.port);
    const instance = instanceOn(pgStore({ prefix: "picky", client }), {}, { timeout: 2000 });
    await instance.publish("first");
    const admin = await postgresClients.pg(broker.port);
    await admin.query("alter table picky_rooms1_entries add check (text not like '%bad%')");
    const results = await Promise.allSettled([
      instance.publish("bad", "s"),
      instance.rooms.get("/", "t").members(),
      instance.publish("good"),
    ]);
    expect(results.map(({ status }) => status)).toEqual(["rejected", "fulfilled", "fulfilled"]);
    expect(instance.errors[0]).toContain("check constraint");
  });

  test("instances that write to the same rooms in opposite orders do not deadlock", async () => {
    const open = () =>
      instanceOn(pgStore({ prefix: "cross", client: () => connectPg(broker.port) }));
    const [a, b] = [open(), open()];
    const names = range(1, 50).map(String);
    for (const round of range(1, 10))
      await Promise.all([
        ...names.map((room) => a.publish(round, room)),
        ...names.toReversed().map((room) => b.publish(round, room)),
      ]);
    expect([...a.errors, ...b.errors]).toEqual([]);
  });

  test("instances that start at once create one set of tables", async () => {
    const clients = await Promise.all(range(1, 8).map(() => postgresClients.pg(broker.port)));
    const instances = clients.map((client) => instanceOn(pgStore({ prefix: "race", client })));
    await Promise.all(instances.map((instance, index) => instance.publish(index + 1)));
    expect((await (await instances[0].join("r", 9))(8)).toSorted()).toEqual(range(1, 8));
    expect(instances.flatMap(({ errors }) => errors)).toEqual([]);
  });

  test("a crash of the server loses no publish that resolved", async () => {
    const own = await startPostgres();
    onTestFinished(own.remove);
    const open = () => instanceOn(pgStore({ client: () => connectPg(own.port) }));
    const [a, b] = [open(), open()];
    const take = await b.join();
    await a.publish(1);
    await own.kill();
    await Promise.all([a.publish(2), own.start()]);
    expect(await take(2)).toEqual([1, 2]);
  });
});

describe("memory", () => {
  test("with sync on the adapter, it says that rooms would split", async () => {
    const instance = instanceOn(undefined, { sync: broadcastChannel({ channel: "rooms" }) });
    await instance.join();
    expect(instance.errors).toEqual([expect.stringContaining("would split each room")]);
  });

  test("past maxSize, the room used longest ago loses its history, but not its members", async () => {
    const instance = instanceOn(memoryStore({ maxSize: 50_000 }));
    const stayer = await instance.join("old");
    await instance.publish("dropped", "old");
    for (const _ of range(1, 60)) await instance.publish("x".repeat(1000), "busy");
    const newcomer = await instance.join("old", 10);
    await instance.publish("new", "old");
    expect([await stayer(2), await newcomer(1)]).toEqual([["dropped", "new"], ["new"]]);
  });
});

test("bad options are named", () => {
  const join = () => true;
  expect(() => createRooms({})).toThrow(/join/);
  expect(() => createRooms({ join, maxAge: -1 })).toThrow(/maxAge/);
  expect(() => createRooms({ join, store: {} })).toThrow(/store/);
  expect(() => redisStore({ client: {} })).toThrow(/client/);
  expect(() => pgStore({ client: () => {}, prefix: "a; drop" })).toThrow(/prefix/);
});
