// npm start -- [node | uws | bun | deno | cloudflare | proxy | redis]. PORT picks the port.
import { join } from "node:path";
import { build } from "esbuild";
import { startRedis } from "../harness/brokers.ts";
import { launch } from "../harness/launch.ts";
import type { RuntimeName } from "../harness/runtimes.ts";
import { link } from "../harness/tools.mjs";

const modes = ["node", "uws", "bun", "deno", "cloudflare", "proxy", "redis"];
const [mode = "node"] = process.argv.slice(2);
const port = Number(process.env.PORT ?? 3000);

const entryPoints = [join(import.meta.dirname, "page.ts")];
const { outputFiles } = await build({ entryPoints, bundle: true, format: "esm", write: false });

/** `setup` is source text: more properties for `createApp`. */
async function start(runtime: RuntimeName, at: number, setup = "", imports = ""): Promise<number> {
  const app = `import { createApp } from "./playground/app.ts";
    import { broadcastChannel, redis } from "anyws/sync";
    ${imports}
    export const app = createApp({ script: ${JSON.stringify(outputFiles[0]!.text)}, ${setup} });`;
  const server = await launch(runtime, { app, port: at, onLine: (line) => console.log(line) });
  server.child.on("close", (code) => process.exit(code ?? 0));
  return server.port;
}

function announce(what: string, at: number): void {
  console.log(`Chat ${what}: http://127.0.0.1:${at}/`);
}

// Exiting is what stops the servers.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(0));

if (!modes.includes(mode)) {
  console.error(`"${mode}" is none of: ${modes.join(", ")}`);
  process.exit(2);
} else if (mode === "proxy") {
  announce(
    "through the proxy",
    await start("node", port, `upstreamPort: ${await start("node", 0)}`),
  );
} else if (mode === "redis") {
  link("libraries");
  const broker = await startRedis();
  const setup = `sync: redis({ client: new Redis(${broker.port}, "127.0.0.1"), channel: "chat" })`;
  for (const at of [port, port && port + 1]) {
    announce("on Redis", await start("node", at, setup, 'import { Redis } from "ioredis";'));
  }
} else {
  const hasSse = mode !== "uws" && mode !== "cloudflare";
  const setup = hasSse ? 'sync: broadcastChannel({ channel: "chat" })' : "";
  announce(`on ${mode}`, await start(mode as RuntimeName, port, setup));
}
