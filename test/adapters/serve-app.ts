// One file, which runs unchanged on every runtime.
import { setWebSocketHooks } from "anyws";
import { serve } from "anyws/server";
import { app } from "host:app";

const hooks = {
  upgrade(request) {
    const copies = [request, request.clone(), new Request(request)];
    const seen = copies.map(({ url, headers }) => [new URL(url).pathname, headers.get("x-a")]);
    const { runtime, ip, _url, _request } = request;
    const onNode = runtime?.name === "node" ? [_url.pathname, _request.method] : undefined;
    const bindings = runtime?.cloudflare && Object.keys(runtime.cloudflare.env);
    return { context: { request: { seen, runtime: runtime?.name, ip, onNode, bindings } } };
  },
  message: (peer) => peer.send(peer.context.request),
  open(peer) {
    peer.subscribe("t");
    peer.send(`hello ${peer.context.user}`);
  },
};

const server = serve({
  hostname: "127.0.0.1",
  port: 0,
  silent: true,
  gracefulShutdown: false,
  websocket: app.isInline ? hooks : undefined,
  middleware: [
    (request, next) => {
      if (request.url.endsWith("/private")) return new Response("who?", { status: 401 });
      if (request.context) request.context.user = "u";
      return next();
    },
  ],
  async fetch(request) {
    const route = new URL(request.url).pathname;
    if (route === "/response")
      return Object.assign(new Response(null, { status: 426 }), { crossws: hooks });
    if (route === "/object") return { crossws: hooks, headers: { "x-a": "1" } };
    if (route === "/request") setWebSocketHooks(request, hooks);
    if (route.startsWith("/status/")) {
      setWebSocketHooks(request, hooks);
      return new Response("why", { status: Number(route.slice(8)) });
    }
    if (route === "/echo") return new Response(`${request.method} ${await request.text()}`);
    if (route === "/context") request.context[Symbol.for("crossws.hooks")] = hooks;
    if (route === "/publish") await server.websocket.publish("t", "news");
    if (route === "/close") server.close().then(() => console.log('log ["closed"]'));
    return route === "/missing"
      ? new Response("no such page", { status: 404 })
      : new Response("page");
  },
});

if (server.runtime !== "cloudflare") {
  server.ready().then(() => console.log(`listening ${new URL(server.url).port}`));
  setInterval(() => {}, 60_000);
}

export const Sockets = server.websocket.DurableObject;
export default server;
