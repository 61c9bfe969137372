import type { Acceptance, Outgoing, Transport } from "../../src/core/adapter.ts";

/** The slice of a standard WebSocket in use. */
export interface StandardSocket {
  readonly bufferedAmount: number;
  readonly extensions: string | null;
  send(data: string | Uint8Array): void;
  close(code?: number, reason?: string): void;
}

/** For engines with a standard WebSocket, which cannot ping, pause or cut. */
export class StandardTransport<Socket extends StandardSocket> implements Transport<Socket> {
  readonly native: Socket;

  constructor(socket: Socket) {
    this.native = socket;
  }

  get bufferedAmount(): number {
    return this.native.bufferedAmount;
  }

  get extensions(): string {
    return this.native.extensions ?? "";
  }

  send({ data }: Outgoing): void {
    try {
      this.native.send(data);
    } catch {
      // workerd throws once a socket has failed. The event that ends the connection follows.
    }
  }

  close(code?: number, reason?: string): void {
    closeQuietly(this.native, code, reason);
  }
}

export function closeQuietly(socket: StandardSocket, code?: number, reason?: string): void {
  try {
    socket.close(code, reason);
  } catch {
    // It has closed already.
  }
}

export function responseHeaders({ headers, protocol }: Acceptance): [string, string][] {
  return protocol ? [...headers, ["sec-websocket-protocol", protocol]] : headers;
}

/** For `{ handled: true }`, where the server must be given some response all the same. */
export function handledResponse(): Response {
  return new Response(null, { status: 204 });
}
