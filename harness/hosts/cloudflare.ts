import cloudflareAdapter from "anyws/adapters/cloudflare";
import { app } from "host:app";

const ws = cloudflareAdapter(app);
const isPage = (request: Request) => app.fetch && !request.headers.has("upgrade");

export class Sockets extends ws.DurableObject {
  override async fetch(request: Request) {
    return isPage(request) ? app.fetch!(request, ws) : super.fetch(request);
  }
}

export default {
  fetch(request: Request, env: { $DurableObject?: DurableObjectNamespace }, ctx: ExecutionContext) {
    if (!isPage(request)) return ws.handleUpgrade(request, env, ctx);
    // Pages are served by the object, where the peers are.
    return env.$DurableObject?.getByName("crossws").fetch(request) ?? app.fetch!(request, ws);
  },
};
