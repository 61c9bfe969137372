// Groups of real Redis servers, each with replicas that take over within a few seconds.
import { execFileSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { type BrokerProcess, findProgram, startRedis } from "./brokers.ts";
import { reservePort } from "./ports.ts";

export interface RedisGroup {
  servers: BrokerProcess[];
  remove(): Promise<unknown>;
}

export function redisCli(port: number, ...args: (string | number)[]): string {
  return execFileSync(findProgram("redis-cli")!, ["-p", port, ...args].map(String), {
    encoding: "utf8",
  });
}

async function until(port: number, command: string, pattern: RegExp): Promise<void> {
  for (
    const end = Date.now() + 30_000;
    !pattern.test(redisCli(port, ...command.split(" ")));
    await sleep(100)
  )
    if (Date.now() > end) throw new Error(`Redis never answered "${command}" with ${pattern}`);
}

const groupOf = (servers: BrokerProcess[]): RedisGroup => ({
  servers,
  remove: () => Promise.all(servers.map((server) => server.remove())),
});

/** Three masters first, then a replica for each if asked. */
export async function startRedisCluster(replicas: 0 | 1 = 0): Promise<RedisGroup> {
  const servers: BrokerProcess[] = [];
  while (servers.length < 3 * (1 + replicas)) {
    const bus = `cluster-port ${await reservePort()}`;
    servers.push(await startRedis("cluster-enabled yes", "cluster-node-timeout 1000", bus));
  }
  const addresses = servers.map(({ port }) => `127.0.0.1:${port}`);
  redisCli(
    servers[0]!.port,
    "--cluster",
    "create",
    ...addresses,
    "--cluster-replicas",
    replicas,
    "--cluster-yes",
  );
  for (const { port } of servers) {
    await until(port, "cluster info", /cluster_state:ok/);
    await until(port, "info replication", /role:master|master_link_status:up/);
  }
  return groupOf(servers);
}

/** A master named "main", its replica, and a Sentinel. */
export async function startRedisSentinel(): Promise<RedisGroup> {
  const master = await startRedis();
  const replica = await startRedis(`replicaof 127.0.0.1 ${master.port}`);
  await until(replica.port, "info replication", /master_link_status:up/);
  const sentinel = await startRedis(
    `sentinel monitor main 127.0.0.1 ${master.port} 1`,
    "sentinel down-after-milliseconds main 500",
    "sentinel failover-timeout main 2000",
  );
  await until(sentinel.port, "sentinel replicas main", /master-link-status\nok/);
  return groupOf([master, replica, sentinel]);
}
