import { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { ParsedRequest } from "../shared/lazy-request.ts";

let usualKeys: Set<string> | undefined;

export function parseRequest(request: IncomingMessage): ParsedRequest {
  const { method = "GET", url = "/", headers, socket } = request;
  return new ParsedRequest(method, url, headers, (socket as TLSSocket).encrypted === true);
}

/**
 * An IncomingMessage is a quarter of an idle connection's memory. It is worth keeping only if
 * something, such as session middleware, has added to it. Any other can be rebuilt.
 */
export function isWorthKeeping(request: IncomingMessage): boolean {
  const usual = (usualKeys ??= new Set([
    ...Object.keys(new IncomingMessage(undefined as never)),
    "parser",
  ]));
  return (
    request.constructor !== IncomingMessage || Object.keys(request).some((key) => !usual.has(key))
  );
}

export function rebuildRequest(parsed: ParsedRequest, socket: Duplex): IncomingMessage {
  const entries = parsed.entries();
  return Object.assign(new IncomingMessage(socket as Socket), {
    method: parsed.method,
    url: parsed.target,
    headers: Object.fromEntries(entries),
    rawHeaders: entries.flat(),
    httpVersion: "1.1",
    httpVersionMajor: 1,
    httpVersionMinor: 1,
    complete: true,
    upgrade: true,
  });
}
