// Loads with more than one process. Only the CPU time of those under test counts.
import { findProgram, startRedis } from "../harness/brokers.ts";
import { launch } from "../harness/launch.ts";
import { startNginx } from "../harness/nginx.ts";
import { appFor, contender, SERVER_CORE, startPinned } from "./contenders.ts";
import { relayLoads, talk } from "./loads.ts";
import type { Contender } from "./measure.ts";

const libraries = ["anyws", "crossws"];

export function alsoStopping(first: Contender, stop: () => Promise<unknown>): Contender {
  return { ...first, stop: () => first.stop().then(stop) };
}

/** Proxies in front of one echo server, which shares the load generator's core. */
export async function startProxies(): Promise<Contender[]> {
  const upstream = await launch("node", {
    app: appFor(relayLoads[0]!),
  });
  const proxies = [];
  for (const library of libraries) {
    const app = `import { createWebSocketProxy } from "${library}";
      import { WebSocket } from "ws";
      const options = { target: "ws://127.0.0.1:${upstream.port}", headers: { cookie: "session=proxy" } };
      // Node 20 has no global WebSocket for crossws to dial with.
      export const app = { hooks: createWebSocketProxy(${library === "anyws" ? "options" : "{ ...options, WebSocket }"}) };`;
    proxies.push(contender(library, await startPinned("node", { app, library })));
  }
  if (findProgram("nginx")) proxies.push(await startNginxProxy(upstream.port));
  return [alsoStopping(proxies[0]!, upstream.stop), ...proxies.slice(1)];
}

async function startNginxProxy(upstreamPort: number): Promise<Contender> {
  const settings = (address: string): string => `server {
    listen ${address};
    location / {
      proxy_pass http://127.0.0.1:${upstreamPort};
      proxy_http_version 1.1;
      proxy_buffer_size 64k; proxy_buffers 4 64k;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection upgrade;
    }
  }`;
  const { port, pid, stop } = await startNginx(settings, SERVER_CORE);
  return { name: "nginx", ports: [port], pids: [pid], stop };
}

export function syncApp(library: string, redisPort: number): string {
  return `import { redis } from "${library}/sync";
    import { Redis } from "ioredis";
    import { room } from "./bench/servers/hooks.ts";
    const client = new Redis(${redisPort}, "127.0.0.1");
    export const app = { hooks: room, sync: redis({ client, channel: "${library}" }) };`;
}

/** Two instances on one Redis, with a room's clients split between them; and one with no Redis. */
export async function startRedisPairs(): Promise<Contender[]> {
  const broker = await startRedis();
  const pairs = [];
  for (const library of libraries) {
    const app = syncApp(library, broker.port);
    const start = () => startPinned("node", { app, library });
    pairs.push(contender(library, await start(), await start()));
  }
  const alone = await startPinned("node", {
    app: appFor(talk),
  });
  return [pairs[0]!, pairs[1]!, alsoStopping(contender("one instance", alone), broker.remove)];
}
