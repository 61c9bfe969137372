import { type ClientOptions, WebSocket as WsClient } from "ws";
import { kProgress } from "../../src/support/progress.ts";
import type { WebSocketConstructor } from "../../src/websocket/index.ts";
import { ownClient } from "./own-client.ts";

type Arguments = [url: string | URL, protocols?: string | string[], options?: ClientOptions];

/** ws, less the two ways in which it surprises code written for a browser. */
class WsSocket extends WsClient {
  constructor(...[url, protocols, options]: Arguments) {
    super(url, protocols, options);
    this.binaryType = "blob" as "arraybuffer";
    // An error that nobody listens for must not end the process.
    this.on("error", () => {});
  }

  /** Its `bufferedAmount` counts a message until all of that has left. */
  get [kProgress](): number {
    const { _socket: socket } = this as {
      _socket?: { bytesRead: number; _handle?: { writeQueueSize?: number } };
    };
    return (
      (socket?.bytesRead ?? 0) +
      this.bufferedAmount -
      (socket?._handle?.writeQueueSize ?? this.bufferedAmount)
    );
  }
}

// An app may have put ws, or this very class, in the place of a missing client.
const BuiltIn = globalThis.WebSocket?.prototype instanceof EventTarget ? ownClient() : undefined;

/** Node's and Deno's own clients follow the standard more closely, but take fewer options. */
function withBuiltIn(...[url, protocols, options = {}]: Arguments): WebSocket | undefined {
  if (!BuiltIn || String(url).startsWith("ws+unix:")) return undefined;
  if ("Deno" in globalThis && "client" in options) return new BuiltIn(url, protocols, options);
  return Object.keys(options).length === 0 ? new BuiltIn(url, protocols) : undefined;
}

const isSocket = (value: unknown): boolean =>
  value instanceof WsSocket || (BuiltIn !== undefined && value instanceof BuiltIn);

const Socket: unknown = new Proxy(WsSocket, {
  // A subclass needs an instance of its own parent.
  construct: (target, args, newTarget) =>
    (newTarget === Socket && withBuiltIn(...(args as Arguments))) ||
    Reflect.construct(target, args, newTarget),
  get: (target, key, receiver) =>
    key === Symbol.hasInstance && receiver === Socket
      ? isSocket
      : Reflect.get(target, key, receiver),
});

export default Socket as WebSocketConstructor;
