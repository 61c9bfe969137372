import {
  type Adapter,
  type AdapterConnection,
  type AdapterCore,
  type AdapterInstance,
  type AdapterOptions,
  defineWebSocketAdapter,
  onMessage,
} from "../../src/core/index.ts";
import { LOST } from "../../src/support/close-codes.ts";
import { CONNECTING } from "../../src/support/states.ts";
import { endWithFault } from "../shared/fault.ts";
import { handledResponse } from "../shared/fetch.ts";
import { offeringOnly } from "../shared/offer.ts";
import { onlyOn } from "../shared/runtime.ts";
import { type DenoSocket, DenoTransport } from "./transport.ts";

declare const Deno: {
  upgradeWebSocket(
    request: Request,
    options: { idleTimeout: number; protocol: string | undefined },
  ): { socket: DenoSocket; response: Response };
};

export interface DenoOptions extends AdapterOptions {}

export interface DenoAdapter extends AdapterInstance {
  /** Return its result from the handler of `Deno.serve`. */
  readonly handleUpgrade: (
    request: Request,
    info?: { remoteAddr?: { transport?: string; hostname?: string }; completed?: Promise<void> },
  ) => Promise<Response>;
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

function createDenoAdapter(_options: DenoOptions, core: AdapterCore): DenoAdapter {
  return {
    ...core.instance,

    async handleUpgrade(request, info) {
      // Deno's own headers throw once the request has been answered.
      Object.defineProperty(request, "headers", { value: new Headers(request.headers) });
      const connection = core.connect(request, { remoteAddress: info?.remoteAddr?.hostname });
      // It rejects if the client leaves. Reading `request.signal` would make Deno print a warning.
      info?.completed?.catch(
        () => connection.peer.readyState === CONNECTING && connection.closed(),
      );
      const verdict = await connection.upgrade();
      if (!verdict || !("protocol" in verdict)) return verdict ?? handledResponse();
      try {
        const { idleTimeout } = core.limits;
        const { socket, response } = offeringOnly(verdict.protocol, request.headers, () =>
          Deno.upgradeWebSocket(request, { idleTimeout, protocol: verdict.protocol || undefined }),
        );
        addHeaders(response, verdict.headers, core);
        listen(socket, connection, idleTimeout);
        return response;
      } catch (error) {
        connection.closed();
        throw error;
      }
    },
  };
}

const denoAdapter: Adapter<DenoAdapter, DenoOptions, WebSocket> = defineWebSocketAdapter(
  createDenoAdapter,
  onlyOn("deno"),
);
export default denoAdapter;
