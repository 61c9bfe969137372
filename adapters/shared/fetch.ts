// For runtimes that hand an upgrade to a fetch handler.
import type { Acceptance, AdapterConnection } from "../../src/core/index.ts";

/** Runs the upgrade, and gives it up if the request's signal says that the client left. */
export async function upgradeUnlessGone(
  connection: AdapterConnection,
  { signal }: Request,
): ReturnType<AdapterConnection["upgrade"]> {
  const onGone = (): void => connection.closed();
  signal.addEventListener("abort", onGone);
  const verdict = await connection.upgrade();
  signal.removeEventListener("abort", onGone);
  return verdict;
}

export function responseHeaders({ headers, protocol }: Acceptance): [string, string][] {
  return protocol ? [...headers, ["sec-websocket-protocol", protocol]] : headers;
}

/** For `{ handled: true }`, where the server must be given some response all the same. */
export function handledResponse(): Response {
  return new Response(null, { status: 204 });
}
