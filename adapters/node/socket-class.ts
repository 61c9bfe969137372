import type { Buffer } from "node:buffer";
import type { WebSocket } from "ws";
import type { InternalConnection } from "../../src/core/index.ts";
import { NO_STATUS } from "../../src/support/close-codes.ts";

export const kTransport: unique symbol = Symbol("transport");

export interface QueuedWrites {
  readonly connection: InternalConnection;
  flushNow(): void;
  /** From here on, ws may hold earlier sends in a queue of its own. */
  bypassOutbox(): void;
}

export type Tracked<T> = T & { [kTransport]: QueuedWrites };

/**
 * Extends a server's socket class, which may be the app's own, so that queued frames leave before
 * anything that ws writes. ws calls these methods too, to answer a ping or a Close.
 */
export function withOrderedWrites(Base: typeof WebSocket): typeof WebSocket {
  if ("hasOrderedWrites" in Base) return Base;
  return class extends Base {
    static readonly hasOrderedWrites = true;
    /** Unset on a socket that the app upgraded by itself. */
    [kTransport]: QueuedWrites | undefined;

    override send(data: unknown, ...rest: unknown[]): void {
      const transport = this[kTransport];
      transport?.connection.hasRoom();
      transport?.flushNow();
      super.send(data as string, ...(rest as []));
      if (data instanceof Blob) transport?.bypassOutbox();
    }

    override ping(...args: unknown[]): void {
      this[kTransport]?.flushNow();
      super.ping(...(args as []));
    }

    override pong(...args: unknown[]): void {
      this[kTransport]?.flushNow();
      super.pong(...(args as []));
    }

    override close(code?: number, reason?: string | Buffer): void {
      this[kTransport]?.flushNow();
      super.close(code, reason);
      this[kTransport]?.connection.closing(code ?? NO_STATUS, String(reason ?? ""));
    }

    override terminate(): void {
      this[kTransport]?.flushNow();
      super.terminate();
      this[kTransport]?.connection.closed();
    }
  } as typeof WebSocket;
}
