import type { Adapter } from "../../src/core/adapter.ts";
import { GOING_AWAY, INTERNAL_ERROR, LOST } from "../../src/core/close-codes.ts";
import type { Connection } from "../../src/core/connection.ts";
import { Core } from "../../src/core/core.ts";
import { OPEN } from "../../src/core/states.ts";
import type { Timer } from "../../src/core/timers.ts";
import type { AdapterInstance, AdapterOptions } from "../../src/core/types.ts";
import { endWithFault } from "../shared/fault.ts";
import { requireRuntime } from "../shared/runtime.ts";
import { onMessage, StandardTransport } from "../../src/core/standard-transport.ts";
import { handledResponse, responseHeaders } from "../shared/fetch.ts";

declare const Deno: {
  upgradeWebSocket(
    request: Request,
    options: { idleTimeout: number },
  ): { socket: WebSocket; response: Response };
};

export interface DenoOptions extends AdapterOptions {}

export interface DenoAdapter extends AdapterInstance {
  /** Return its result from the handler of `Deno.serve`. */
  readonly handleUpgrade: (
    request: Request,
    info?: { remoteAddr?: { transport?: string; hostname?: string }; completed?: Promise<void> },
  ) => Promise<Response>;
}

const CLOSE_POLL_MS = 20;
const MAX_POLLS_FOR_QUIET = 25;

/**
 * When a message crosses its Close frame, Deno resets the connection, and the frame is often lost.
 * So the frame waits until earlier sends have left, and at shutdown for the client to go quiet.
 */
class DenoTransport extends StandardTransport<WebSocket> {
  hasHeardClient = true;
  #closing: { code: number; reason: string; timer?: Timer } | undefined;

  override close(code: number, reason: string, polls = 0): void {
    const wantsQuiet = code === GOING_AWAY && polls < MAX_POLLS_FOR_QUIET;
    const isBusy = this.bufferedAmount > 0 || (wantsQuiet && this.hasHeardClient);
    this.hasHeardClient = false;
    this.#closing = { code, reason };
    if (!isBusy || this.native.readyState !== OPEN) super.close(code, reason);
    else this.#closing.timer = setTimeout(() => this.close(code, reason, polls + 1), CLOSE_POLL_MS);
  }

  /** Deno cannot cut a socket. This only stops the wait. */
  terminate(): void {
    clearTimeout(this.#closing?.timer);
    super.close(this.#closing?.code ?? INTERNAL_ERROR, this.#closing?.reason);
  }
}

function listen(socket: WebSocket, connection: Connection): void {
  const transport = new DenoTransport(socket);
  socket.binaryType = "arraybuffer";
  socket.onopen = () => connection.open(transport);
  socket.onmessage = ({ data }) => {
    transport.hasHeardClient = true;
    onMessage(connection, data);
  };
  // The close events that follow an error carry codes that no client sent.
  socket.onerror = (event) => {
    endWithFault(connection, new Error((event as ErrorEvent).message));
    // Deno's idle timer holds a broken socket for a while, and would hold the peer with it.
    socket.onopen = socket.onmessage = socket.onerror = socket.onclose = null;
  };
  socket.onclose = ({ code, reason }) => connection.closed(code || LOST, reason);
}

function createDenoAdapter(options: DenoOptions = {}): DenoAdapter {
  requireRuntime("deno");
  const core = new Core(options);
  return {
    ...core.instance,

    async handleUpgrade(request, info) {
      // Deno's own headers throw once the request has been answered.
      Object.defineProperty(request, "headers", { value: new Headers(request.headers) });
      const connection = core.connect(request, { remoteAddress: info?.remoteAddr?.hostname });
      // It rejects if the client leaves. Reading `request.signal` would make Deno print a warning.
      info?.completed?.catch(() => connection.refuse(handledResponse));
      const verdict = await connection.upgrade();
      if (!verdict || !("protocol" in verdict)) return verdict ?? handledResponse();
      try {
        const { idleTimeout } = core.limits;
        // Its `protocol` option misses an offer that has no space after the comma.
        const { socket, response } = Deno.upgradeWebSocket(request, { idleTimeout });
        for (const [name, value] of responseHeaders(verdict)) response.headers.append(name, value);
        listen(socket, connection);
        return response;
      } catch (error) {
        connection.closed();
        throw error;
      }
    },
  };
}

const denoAdapter = createDenoAdapter as Adapter<DenoAdapter, DenoOptions, WebSocket>;
export default denoAdapter;
