import { ClientRequest } from "node:http";
import type { Duplex } from "node:stream";
// In an older Deno, node:http hands over a pipe in place of the connection. It passes on nothing
// but a 101, has no address, and stays open until the client sends or leaves.
import { INTERNAL_ERROR } from "../../src/support/close-codes.ts";
import { NodeTransport } from "./transport.ts";

export const PIPE_LIMITS =
  "This Deno's node:http cannot send a refusal, cut a socket or tell its address: update Deno";

export function isPiped(socket: Duplex): boolean {
  return "Deno" in globalThis && (socket as { server?: unknown }).server === null;
}

/** A 101 that accepts nothing makes every client give up at once. */
export function refusePiped(socket: Duplex): void {
  socket.write("HTTP/1.1 101 Refused\r\nconnection: close\r\n\r\n", () => socket.destroy());
}

export class PipedTransport extends NodeTransport {
  constructor(...args: ConstructorParameters<typeof NodeTransport>) {
    super(...args);
    avoidVectoredWrites(this.socket);
  }

  /** A Close frame is the only end that the client would see. */
  override terminate(): void {
    const isFlowing = this.bufferedAmount === 0;
    this.close(INTERNAL_ERROR, "");
    if (isFlowing) this.socket.end(() => super.terminate());
    else super.terminate();
  }
}

/** There, a vectored write that fails ends the process. */
export function avoidVectoredWrites(socket: Duplex): void {
  socket._writev = undefined;
}

/** Its client ignores `socketPath`, and would dial localhost. */
export function hasOldHttpClient(): boolean {
  return "_createUrlStrFromOptions" in ClientRequest.prototype;
}
