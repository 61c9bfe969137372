import nodeCluster from "node:cluster";
import { once } from "node:events";
import memoryAdapter from "anyws/adapters/memory";
import { cluster, setupPrimaryCluster } from "anyws/sync";

await setupPrimaryCluster();
await setupPrimaryCluster();

if (nodeCluster.isPrimary) {
  const workers = [1, 2, 3].map(() => nodeCluster.fork());
  let ready = 0;
  nodeCluster.on("message", (_worker, message) => {
    if (message === "ready" && ++ready === 3) for (const worker of workers) worker.send("go");
  });
} else {
  const { id } = nodeCluster.worker;
  const ws = memoryAdapter({
    sync: cluster({ channel: "c" }),
    open: (peer) => peer.subscribe("t"),
  });
  const client = await ws.connect();
  process.send("ready");
  while ((await once(process, "message"))[0] !== "go");
  ws.publish("t", Uint8Array.of(id));
  const heard = [await client.receive(), await client.receive(), await client.receive()];
  console.log(`${id} heard ${heard.map(([from]) => from).toSorted()}`);
  await ws.close();
  nodeCluster.worker.disconnect();
}
