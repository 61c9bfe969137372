// Each client library, in its last two majors, as an app would make it. All end with the test.
import ioredis6 from "ioredis";
import ioredis5 from "ioredis-5";
import pg from "pg";
import postgres4 from "postgres";
import postgres3 from "postgres-3";
import * as redis6 from "redis";
import * as redis4 from "redis-4";
import * as redis5 from "redis-5";
import { onTestFinished } from "vitest";

const host = "127.0.0.1";
const ignore = () => {};

function endLater(client, end) {
  client.on?.("error", ignore);
  onTestFinished(
    async () =>
      void (await Promise.resolve()
        .then(() => end(client))
        .catch(ignore)),
  );
  return client;
}

const ioredis = (Redis) => {
  const kept = (client) => endLater(client, (it) => it.disconnect());
  return {
    single: (port, options) => kept(new Redis(port, host, options)),
    cluster: (ports) => kept(new Redis.Cluster(ports.map((port) => ({ host, port })))),
    sentinel: (port) => kept(new Redis({ name: "main", sentinels: [{ host, port }] })),
  };
};

const nodeRedis = (library) => {
  const kept = async (client) => {
    await endLater(client, (it) => (it.destroy ? it.destroy() : it.disconnect())).connect();
    return client;
  };
  return {
    single: (port, options) => kept(library.createClient({ socket: { host, port }, ...options })),
    cluster: (ports) =>
      kept(library.createCluster({ rootNodes: ports.map((port) => ({ socket: { host, port } })) })),
    sentinel: (port) =>
      kept(library.createSentinel({ name: "main", sentinelRootNodes: [{ host, port }] })),
  };
};

export const redisClients = {
  "ioredis 6": ioredis(ioredis6),
  "ioredis 5": ioredis(ioredis5),
  "node-redis 6": nodeRedis(redis6),
  "node-redis 5": nodeRedis(redis5),
  "node-redis 4": nodeRedis(redis4),
};

export async function connectPg(port) {
  const client = new pg.Client({ host, port, user: "postgres" });
  await client.connect();
  return client;
}

const postgresJs = (postgres) => (port) =>
  endLater(
    postgres({
      host,
      port,
      user: "postgres",
      onnotice: ignore,
      fetch_types: false,
      backoff: () => 0.05,
    }),
    (sql) => sql.end({ timeout: 0 }),
  );

export const postgresClients = {
  pg: async (port) => endLater(await connectPg(port), (it) => it.connection.stream.destroy()),
  "postgres.js 4": postgresJs(postgres4),
  "postgres.js 3": postgresJs(postgres3),
};
