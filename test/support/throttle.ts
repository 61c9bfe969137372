import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "./upstream.ts";

/** A relay that passes so many of the server's bytes every 20 ms. Returns its port. */
export function startThrottle(port: number, bytes: number) {
  const server = net.createServer(async (near) => {
    const far = net.connect(port, "127.0.0.1").on("error", () => {});
    near.on("close", () => far.destroy()).pipe(far);
    for (; !near.destroyed; await sleep(20))
      near.write(far.read(Math.min(bytes, far.readableLength)) ?? "");
  });
  return listen(server);
}
