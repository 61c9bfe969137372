// Bunny has no local runtime with WebSockets. Deno stands in, with only Bunny's documented API in sight.
import { port } from "host:app";

const { serve, upgradeWebSocket, env, args, build } = Deno;
// Deno's own node:tls reads these.
Object.defineProperty(globalThis, "Deno", { value: { env, args, build } });

/** How many promises the script has asked the platform to wait for. */
export const held = { count: 0 };

const v1 = {
  waitUntil: (work: Promise<unknown>) => (held.count++, void work.finally(() => held.count--)),
  serve(handler: (request: Request) => Response | Promise<Response>) {
    const onListen = (address: { port: number }) => console.log(`listening ${address.port}`);
    serve({ hostname: "127.0.0.1", port, onListen }, (request, { remoteAddr }) => {
      const headers = new Headers(request.headers);
      headers.set("x-real-ip", remoteAddr.hostname);
      Object.defineProperty(request, "headers", { value: headers, configurable: true });
      const upgrade = (options: object) => upgradeWebSocket(request, options);
      return handler(Object.assign(request, { upgradeWebSocket: upgrade }));
    });
  },
};
export const { Bunny } = Object.assign(globalThis, { Bunny: { v1 } });
