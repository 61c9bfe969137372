// Loads with more than one process. Only the CPU time of those under test counts.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findProgram, freePort, startRedis } from "../harness/brokers.ts";
import { launch } from "../harness/launch.ts";
import { appFor, contender, SERVER_CORE, startPinned } from "./contenders.ts";
import { relayLoads, talk } from "./loads.ts";
import type { Contender } from "./measure.ts";

const libraries = ["anyws", "crossws"];

function alsoStopping(first: Contender, stop: () => Promise<unknown>): Contender {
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
      const options = { target: "ws://127.0.0.1:${upstream.port}" };
      // Node 20 has no global WebSocket for crossws to dial with.
      export const app = { hooks: createWebSocketProxy(${library === "anyws" ? "options" : "{ ...options, WebSocket }"}) };`;
    proxies.push(contender(library, await startPinned("node", { app, library })));
  }
  const nginx = findProgram("nginx");
  if (nginx) proxies.push(await startNginx(nginx, upstream.port));
  return [alsoStopping(proxies[0]!, upstream.stop), ...proxies.slice(1)];
}

async function startNginx(program: string, upstreamPort: number): Promise<Contender> {
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), "anyws-nginx-"));
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${folder};`,
  );
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off; master_process off; pid ${folder}/pid; error_log stderr notice; events {}
    http {
      access_log off; ${temporary.join(" ")}
      server {
        listen 127.0.0.1:${port};
        location / {
          proxy_pass http://127.0.0.1:${upstreamPort};
          proxy_http_version 1.1;
          proxy_buffer_size 64k; proxy_buffers 4 64k;
          proxy_set_header Upgrade $http_upgrade;
          proxy_set_header Connection upgrade;
        }
      }
    }`,
  );
  const [command, ...args] = [
    ...SERVER_CORE,
    program,
    "-e",
    "stderr",
    "-c",
    join(folder, "nginx.conf"),
  ];
  const child = spawn(command!, args, { stdio: ["ignore", "ignore", "pipe"] });
  process.on("exit", () => child.kill());
  // Its first notice comes once the port is open.
  await once(child.stderr, "data");
  const stop = async (): Promise<void> => {
    child.kill();
    await once(child, "close");
    rmSync(folder, { recursive: true });
  };
  return { name: "nginx", ports: [port], pids: [child.pid!], stop };
}

/** Two instances on one Redis, with a room's clients split between them; and one with no Redis. */
export async function startRedisPairs(): Promise<Contender[]> {
  const broker = await startRedis();
  const pairs = [];
  for (const library of libraries) {
    const app = `import { redis } from "${library}/sync";
      import { Redis } from "ioredis";
      import { room } from "./bench/servers/hooks.ts";
      const client = new Redis(${broker.port}, "127.0.0.1");
      export const app = { hooks: room, sync: redis({ client, channel: "${library}" }) };`;
    const start = () => startPinned("node", { app, library });
    pairs.push(contender(library, await start(), await start()));
  }
  const alone = await startPinned("node", {
    app: appFor(talk),
  });
  return [pairs[0]!, pairs[1]!, alsoStopping(contender("one instance", alone), broker.remove)];
}
