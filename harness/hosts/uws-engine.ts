import { createRequire } from "node:module";
import type * as Engine from "@trufflesuite/uws-js-unofficial";

const require = createRequire(import.meta.url);

function load(): typeof Engine {
  try {
    return require("uWebSockets.js");
  } catch {
    return require("@trufflesuite/uws-js-unofficial");
  }
}

export const uws = load();

// On a Node that it has no binary for, the unofficial package loads a JavaScript imitation.
if (!String(uws.App).includes("[native code]")) {
  throw new Error("The native uWebSockets.js did not load. Install it, or use Node 20.");
}

export function listen(server: Engine.TemplatedApp, port: number): void {
  server.listen("127.0.0.1", port, (socket) => {
    if (!socket) throw new Error(`Cannot listen on port ${port}`);
    console.log(`listening ${uws.us_socket_local_port(socket)}`);
  });
}
