import type { WebSocketConstructor } from "../../src/websocket/index.ts";

/** Bun's and Deno's clients take their options in place of the subprotocols. */
export function ownClient(): WebSocketConstructor {
  return class extends WebSocket {
    constructor(url: string | URL, protocols?: string | string[], options?: object) {
      super(
        url,
        (options ? { ...options, protocols: [protocols ?? []].flat() } : protocols) as string[],
      );
    }
  };
}
