import type { Acceptance, ConnectOptions } from "../../src/core/adapter.ts";
import { isSendableCode, LOST, TOO_BIG } from "../../src/core/close-codes.ts";
import type { Connection } from "../../src/core/connection.ts";
import { closeQuietly, responseHeaders } from "../shared/standard.ts";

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

export function onMessage(connection: Connection, data: string | ArrayBuffer): void {
  if (typeof data === "string") connection.message(data, false);
  else connection.message(new Uint8Array(data), true);
}

/** Depending on its API and compatibility date, workerd leaves answering a Close to us. */
export function answerClose(socket: WebSocket, code: number, reason: string): void {
  if (isSendableCode(code)) closeQuietly(socket, code, reason);
  else closeQuietly(socket);
}

export function onClose(connection: Connection, code: number, reason: string): void {
  connection.closed(code, code === LOST ? "" : reason);
}

/** No close event follows an error. */
export function onError(connection: Connection, error: unknown): void {
  const text = String((error as Error | undefined)?.message ?? error);
  if (!/disconnected|connection lost/i.test(text)) connection.error(error);
  connection.closed(/too large/i.test(text) ? TOO_BIG : LOST);
}
