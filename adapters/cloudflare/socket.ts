import {
  type Acceptance,
  closeQuietly,
  type ConnectOptions,
  type InternalConnection,
  onMessage,
} from "../../src/core/index.ts";
import { isSendableCode, LOST, NO_STATUS, PROTOCOL_ERROR } from "../../src/support/close-codes.ts";
import { endWithFault } from "../shared/fault.ts";
import { responseHeaders } from "../shared/fetch.ts";

export interface WorkerSocket extends WebSocket {
  accept(): void;
  serializeAttachment(value: unknown): void;
  deserializeAttachment(): unknown;
}

declare const WebSocketPair: new () => { 0: WorkerSocket; 1: WorkerSocket };

export function connectOptions(request: Request): ConnectOptions {
  const { headers, cf } = request as Request & { cf?: { clientIp?: string } };
  // A local workerd gives "ip:port", and passes on whatever header the client sent.
  const local = cf?.clientIp?.replace(/^\[|\]?:\d+$/g, "");
  // One Worker upgrades to another with nothing but the Upgrade header.
  const isFromWorker =
    headers.get("upgrade") === "websocket" &&
    !headers.has("sec-websocket-key") &&
    !headers.has("sec-websocket-version");
  return {
    remoteAddress: local ?? headers.get("cf-connecting-ip") ?? undefined,
    checkHandshake: !isFromWorker,
  };
}

export function createPair(acceptance: Acceptance): { socket: WorkerSocket; response: Response } {
  const { 0: webSocket, 1: socket } = new WebSocketPair();
  const init = { status: 101, webSocket, headers: responseHeaders(acceptance) };
  return { socket, response: new Response(null, init) };
}

/** For a socket that does not hibernate. */
export function listen(connection: InternalConnection, socket: WorkerSocket): void {
  socket.binaryType = "arraybuffer";
  socket.accept();
  socket.addEventListener("message", ({ data }) => onMessage(connection, data));
  socket.addEventListener("close", ({ code, reason }) => onClose(connection, socket, code, reason));
  socket.addEventListener("error", (event) => onError(connection, (event as ErrorEvent).error));
}

export function onClose(
  connection: InternalConnection | undefined,
  socket: WebSocket,
  code: number,
  reason: string,
): void {
  // workerd lets any code in, and leaves the answer to us on some APIs and compatibility dates.
  const isValid = isSendableCode(code) || code === NO_STATUS || code === LOST;
  const details = isValid ? { code, reason } : { code: PROTOCOL_ERROR, reason: "" };
  connection?.closed(details.code, code === LOST ? "" : details.reason);
  if (isSendableCode(details.code)) closeQuietly(socket, details.code, details.reason);
  else closeQuietly(socket);
}

/** No close event follows an error. */
export function onError(connection: InternalConnection, error: unknown): void {
  endWithFault(connection, error instanceof Error ? error : String(error));
}
