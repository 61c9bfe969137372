import { ignore, pause } from "../support/timers.ts";
import type { MaybePromise } from "../support/types.ts";
import type { RedisHandle } from "./redis-connection.ts";

// A Cluster passes each publish on to every node, but keeps order only among those that entered at
// the same one. Its clients spread PUBLISH over the nodes, and hide a subscriber's reconnects. So
// a link to a Cluster is a link to one of its nodes.

interface IoredisCluster extends RedisHandle {
  nodes(role: "master"): RedisHandle[];
}

interface NodeRedisCluster extends RedisHandle {
  masters?: unknown[];
  nodeClient(node: unknown): MaybePromise<RedisHandle>;
}

export type ClusterHandle = IoredisCluster | NodeRedisCluster;

const DISCOVERY_MS = 5000;

export function isCluster(client: RedisHandle): client is ClusterHandle {
  return "nodeClient" in client || "nodes" in client;
}

/** The client's own connection to one master. Another `turn` gives the next master. */
export async function pickNode(cluster: ClusterHandle, turn: number): Promise<RedisHandle> {
  if (cluster.status === "wait") cluster.connect().catch(ignore);
  for (const end = Date.now() + DISCOVERY_MS; Date.now() < end;) {
    const masters = ("nodes" in cluster ? cluster.nodes("master") : cluster.masters) ?? [];
    const master = masters[turn % masters.length];
    if (master) return "nodes" in cluster ? (master as RedisHandle) : cluster.nodeClient(master);
    await pause(20);
  }
  throw new Error("the Cluster client knows no node: is it connected?");
}
