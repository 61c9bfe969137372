import { serve } from "anyws/server/bunny";
import { held } from "../../harness/hosts/bunny-platform.ts";

serve({
  fetch: () => Response.json(held.count),
  websocket: {
    open: (peer) => peer.send(peer.remoteAddress),
    options: { bunny: { protocol: "b" } },
  },
});
