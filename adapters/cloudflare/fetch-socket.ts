import type { WorkerSocket } from "./socket.ts";

/** A Worker's WebSocket constructor takes no headers, but `fetch` does, and can upgrade. */
export async function fetchSocket(
  url: string,
  protocols: string[],
  given: Record<string, string> | undefined,
  signal: AbortSignal,
): Promise<Response & { webSocket?: WorkerSocket | null }> {
  const headers = new Headers({ ...given, upgrade: "websocket" });
  if (protocols.length > 0) headers.set("sec-websocket-protocol", protocols.join(", "));
  // An abort after the handshake would cut the socket, with no Close frame.
  const handshake = new AbortController();
  const giveUp = (): void => handshake.abort();
  signal.addEventListener("abort", giveUp);
  const init = { headers, redirect: "manual", signal: handshake.signal } as const;
  const response = await fetch(url.replace(/^ws/, "http"), init);
  if (response.status === 101) signal.removeEventListener("abort", giveUp);
  return response;
}
