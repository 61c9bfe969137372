// npm start -- [node | uws | bun | deno | cloudflare | proxy | redis]. PORT picks the port.
import { join } from "node:path";
import { build } from "esbuild";
import { startRedis } from "../harness/brokers.ts";
import { launch, type Launched } from "../harness/launch.ts";
import { reservePort } from "../harness/ports.ts";
import type { RuntimeName } from "../harness/runtimes.ts";
import { link } from "../harness/tools.mjs";

const RESTART_MS = 10_000;
const modes = ["node", "uws", "bun", "deno", "cloudflare", "proxy", "redis"];
const [mode = "node"] = process.argv.slice(2);
const port = Number(process.env.PORT ?? 3000);

const entryPoints = [join(import.meta.dirname, "page.ts")];
const { outputFiles } = await build({ entryPoints, bundle: true, format: "esm", write: false });

/** `setup` is source text: more properties for `createApp`. */
function start(runtime: RuntimeName, at: number, setup = "", imports = ""): Promise<Launched> {
  const app = `import { createApp } from "./playground/app.ts";
    ${imports}
    export const app = createApp({ script: ${JSON.stringify(outputFiles[0]!.text)}, ${setup} });`;
  return launch(runtime, { app, port: at, onLine: (line) => console.log(line) });
}

async function startFront(what: string, runtime: RuntimeName, setup: string): Promise<void> {
  const server = await start(runtime, port, setup);
  server.child.on("close", (code) => process.exit(code ?? 0));
  console.log(`Chat ${what}: http://127.0.0.1:${server.port}/`);
}

/** A server that the page can crash. It comes back on the same port. */
async function startInstance(number: number, redisPort: number, at: number): Promise<void> {
  const imports = 'import { redisStore } from "anyws/rooms"; import { Redis } from "ioredis";';
  const setup = `instance: {
    number: ${number},
    store: redisStore({ client: new Redis(${redisPort}, "127.0.0.1") }),
    crash: () => process.kill(process.pid, "SIGKILL"),
  }`;
  const server = await start("node", at, setup, imports);
  server.child.on("close", () => {
    console.log(`Server ${number} has stopped. It starts again in ${RESTART_MS / 1000} s.`);
    setTimeout(() => void startInstance(number, redisPort, at), RESTART_MS);
  });
}

// Exiting is what stops the servers.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(0));

if (!modes.includes(mode)) {
  console.error(`"${mode}" is none of: ${modes.join(", ")}`);
  process.exit(2);
} else if (mode === "proxy") {
  const upstream = await start("node", 0);
  await startFront("through the proxy", "node", `hasSse: true, upstreams: [${upstream.port}]`);
} else if (mode === "redis") {
  link("libraries");
  const broker = await startRedis();
  const ports = [await reservePort(), await reservePort()];
  await Promise.all(ports.map((at, index) => startInstance(index + 1, broker.port, at)));
  await startFront("on two servers and Redis", "node", `hasSse: true, upstreams: [${ports}]`);
} else {
  const hasSse = mode !== "uws" && mode !== "cloudflare";
  await startFront(`on ${mode}`, mode as RuntimeName, `hasSse: ${hasSse}`);
}
