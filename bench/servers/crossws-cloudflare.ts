import { DurableObject } from "cloudflare:workers";
import cloudflareAdapter from "crossws/adapters/cloudflare";
import { app } from "host:app";

const ws = cloudflareAdapter(app);

export class Sockets extends DurableObject {
  constructor(state: DurableObjectState, env: unknown) {
    super(state, env);
    ws.handleDurableInit(this, state, env);
  }
  fetch(request: Request) {
    return ws.handleDurableUpgrade(this, request);
  }
  webSocketMessage(socket: WebSocket, data: string | ArrayBuffer) {
    return ws.handleDurableMessage(this, socket, data);
  }
  webSocketClose(socket: WebSocket, code: number, reason: string, wasClean: boolean) {
    return ws.handleDurableClose(this, socket, code, reason, wasClean);
  }
}

export default { fetch: ws.handleUpgrade };
