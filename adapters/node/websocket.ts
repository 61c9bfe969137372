import { type ClientOptions, WebSocket } from "ws";
import type { WebSocketConstructor } from "../../src/client/websocket.ts";

/** ws, less the two ways in which it surprises code written for a browser. */
class StandardSocket extends WebSocket {
  constructor(url: string | URL, protocols?: string | string[], options?: ClientOptions) {
    super(url, protocols, options);
    this.binaryType = "blob" as "arraybuffer";
    // An error that nobody listens for must not end the process.
    this.on("error", () => {});
  }
}

export default StandardSocket as unknown as WebSocketConstructor;
