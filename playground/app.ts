import { type AdapterOptions, createWebSocketProxy } from "anyws";
import sseAdapter from "anyws/adapters/sse";
import { createChat, type Instance } from "./hooks.ts";
import page from "./index.html";

interface Setup {
  /** The page's bundled script. */
  script: string;
  hasSse?: boolean;
  instance?: Instance;
  /** Makes this server a proxy, which takes the chats on these ports in turn. */
  upstreams?: number[];
}

const limits = {
  allowedOrigins: "same-origin",
  maxPayload: 4096,
  maxMessagesPerSecond: 50,
} as const;

function createBalancer(ports: number[]) {
  let turn = 0;
  return createWebSocketProxy(
    (peer) => `ws://127.0.0.1:${ports[turn++ % ports.length]}/${new URL(peer.request.url).search}`,
  );
}

export function createApp({ script, hasSse, instance, upstreams }: Setup) {
  const hooks = upstreams ? createBalancer(upstreams) : createChat(instance);
  const options: AdapterOptions = { ...limits, hooks };
  const sse = hasSse && sseAdapter({ ...options, bidir: true });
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
