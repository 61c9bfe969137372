// For Deno, and for Bunny, whose sockets are made and behave in the same way.
import {
  type Acceptance,
  type AdapterConnection,
  type AdapterCore,
  onMessage,
} from "../../src/core/index.ts";
import { LOST } from "../../src/support/close-codes.ts";
import { endWithFault } from "../shared/fault.ts";
import { offeringOnly } from "../shared/offer.ts";
import { type DenoSocket, DenoTransport } from "./transport.ts";

export interface Upgraded {
  socket: DenoSocket;
  response: Response;
}

export type Upgrade = (options: { idleTimeout: number; protocol: string | undefined }) => Upgraded;

/** The engine's own headers throw once the request has been answered. */
export function keepHeaders(request: Request): void {
  Object.defineProperty(request, "headers", { value: new Headers(request.headers) });
}

export function accept(
  core: AdapterCore,
  connection: AdapterConnection,
  verdict: Acceptance,
  upgrade: Upgrade,
): Upgraded {
  try {
    const { idleTimeout } = core.limits;
    const upgraded = offeringOnly(verdict.protocol, connection.peer.request.headers, () =>
      upgrade({ idleTimeout, protocol: verdict.protocol || undefined }),
    );
    addHeaders(upgraded.response, verdict.headers, core);
    listen(upgraded.socket, connection, idleTimeout);
    return upgraded;
  } catch (error) {
    connection.closed();
    throw error;
  }
}

function listen(socket: DenoSocket, connection: AdapterConnection, idleTimeout: number): void {
  const transport = new DenoTransport(socket);
  const stopListening = (): void => {
    socket.onopen = socket.onmessage = socket.onerror = socket.onclose = null;
    transport.stopIdleTimer();
  };
  // A hundredth of the timeout, by which a silent peer's ping and end may then come early.
  transport.restartIdleTimerAtMostEvery(idleTimeout * 10);
  socket.binaryType = "arraybuffer";
  socket.onopen = () => connection.open(transport);
  socket.onmessage = ({ data }) => onMessage(connection, data);
  socket.onerror = (event) => {
    // The close events that follow an error carry codes that no client sent.
    stopListening();
    endWithFault(connection, (event as ErrorEvent).message ?? "");
  };
  socket.onclose = ({ code, reason }) => {
    stopListening();
    connection.closed(code || LOST, reason);
  };
}

function addHeaders(response: Response, headers: [string, string][], core: AdapterCore): void {
  try {
    for (const [name, value] of headers) response.headers.append(name, value);
  } catch {
    core.reportUnsupported("This Deno cannot add headers to a 101, so they are dropped", "upgrade");
  }
}
