import type { DriverOptions } from "./broker.ts";
import type { PostgresOptions } from "./pgsql.ts";
import type { RedisOptions } from "./redis.ts";

export type { DriverOptions, PostgresOptions, RedisOptions };
export type { SyncAdapter, SyncDriver, SyncMessage } from "../core/index.ts";
export { broadcastChannel } from "./broadcast-channel.ts";
export { cluster, setupPrimaryCluster } from "./cluster.ts";
export { decodeEnvelope, encodeEnvelope } from "./envelope.ts";
export { pgsql, type PostgresClientLike } from "./pgsql.ts";
export { redis, type RedisClientLike } from "./redis.ts";

export const syncDrivers = ["broadcastChannel", "redis", "pgsql", "cluster"] as const;
export type SyncDriverName = (typeof syncDrivers)[number];

export interface SyncDriverOptions {
  broadcastChannel: DriverOptions;
  redis: RedisOptions;
  pgsql: PostgresOptions;
  cluster: DriverOptions;
}
