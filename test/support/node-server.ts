import { createServer } from "node:http";
import nodeAdapter from "anyws/adapters/node";
import { onTestFinished } from "vitest";
import { Mailbox } from "./mailbox.ts";
import { listen } from "./upstream.ts";

/** The Node adapter in the test's own process, for tests that act on its peers. */
export async function startNode(options = {}, server = createServer()) {
  const peers = new Mailbox();
  const adapter = nodeAdapter({ ...options, open: (peer) => peers.put(peer) });
  const port = await listen(server.on("upgrade", adapter.handleUpgrade));
  onTestFinished(() => adapter.closeAll(1001, "", true));
  return { adapter, peers, port, server, url: `ws://127.0.0.1:${port}` };
}
