import { type AdapterOptions, createWebSocketProxy, type SyncAdapter } from "anyws";
import sseAdapter from "anyws/adapters/sse";
import { hooks } from "./hooks.ts";
import page from "./index.html";

interface Setup {
  /** The page's bundled script. */
  script: string;
  /** Joins the WebSocket and SSE peers, and other instances. Without it there is no SSE. */
  sync?: SyncAdapter;
  /** Makes this server a proxy for the chat on that port. */
  upstreamPort?: number;
}

const limits = {
  allowedOrigins: "same-origin",
  maxPayload: 4096,
  maxMessagesPerSecond: 50,
} as const;

export function createApp({ script, sync, upstreamPort }: Setup) {
  const proxy = createWebSocketProxy(
    (peer) => `ws://127.0.0.1:${upstreamPort}/${new URL(peer.request.url).search}`,
  );
  const options: AdapterOptions = { ...limits, hooks: upstreamPort ? proxy : hooks, sync };
  const sse = sync && sseAdapter({ ...options, bidir: true });
  const html = sse ? page : page.replace('value="sse"', 'value="sse" disabled');
  const file = (body: string, type: string) =>
    new Response(body, { headers: { "content-type": `${type}; charset=utf-8` } });

  function fetch(request: Request): Response | Promise<Response> {
    const { pathname } = new URL(request.url);
    if (pathname === "/") return file(html, "text/html");
    if (pathname === "/page.js") return file(script, "text/javascript");
    return pathname === "/sse" && sse
      ? sse.fetch(request)
      : new Response("Not found", { status: 404 });
  }
  return { ...options, fetch };
}
