import net from "node:net";
import { listen } from "./upstream.ts";

/** A relay whose present connections can stop passing bytes, with no sign to either end. */
export async function startFreezer(port: number) {
  const links = new Set<net.Socket[]>();
  const frozen: net.Socket[] = [];
  let isRefusing = false;
  const server = net.createServer((near) => {
    if (isRefusing) return void near.destroy();
    const far = net.connect(port, "127.0.0.1").on("error", () => {});
    const link = [near, far];
    links.add(link);
    near.on("close", () => far.destroy()).pipe(far);
    far.on("close", () => links.delete(link) && near.destroy()).pipe(near);
  });
  return {
    port: await listen(server),
    freeze() {
      for (const socket of [...links].flat()) frozen.push(socket.unpipe().pause());
      links.clear();
    },
    dropFrozen() {
      for (const socket of frozen.splice(0)) socket.destroy();
    },
    /** Requests still pass, but their answers do not. */
    deafen() {
      for (const [, far] of links) far.unpipe().pause();
    },
    /** Cuts the present connections, and lets no more in until `restore`. */
    cut() {
      isRefusing = true;
      for (const socket of [...links].flat()) socket.destroy();
    },
    restore: () => void (isRefusing = false),
  };
}
