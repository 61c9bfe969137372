import type { Acceptance } from "../../src/core/adapter.ts";

export function responseHeaders({ headers, protocol }: Acceptance): [string, string][] {
  return protocol ? [...headers, ["sec-websocket-protocol", protocol]] : headers;
}

/** For `{ handled: true }`, where the server must be given some response all the same. */
export function handledResponse(): Response {
  return new Response(null, { status: 204 });
}
