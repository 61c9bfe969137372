import net from "node:net";
import { listen } from "./upstream.ts";

/** A relay that hands on each answer `ms` later, as a network would. Gives its port. */
export function startDistant(port: number, ms: number) {
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ port, host: "127.0.0.1", noDelay: true });
    near.pipe(far).on("data", (chunk) => setTimeout(() => near.write(chunk), ms));
    near.on("error", () => {}).on("close", () => far.destroy());
    far.on("error", () => {}).on("close", () => near.destroy());
  });
  return listen(server);
}
