import { defineBuildConfig } from "unbuild";

const adapters = ["node", "uws", "bun", "deno", "cloudflare", "sse", "memory"];
const servers = ["node", "bun", "deno", "cloudflare"];

const entries = {
  index: "src/index",
  ...Object.fromEntries(adapters.map((name) => [`adapters/${name}`, `adapters/${name}/index`])),
  "adapters/cloudflare-elsewhere": "adapters/cloudflare/elsewhere",
  sync: "src/sync/index",
  events: "src/events/index",
  client: "src/client/index",
  "websocket/sse": "src/sse/client",
  server: "src/server/index",
  ...Object.fromEntries(servers.map((name) => [`server/${name}`, `adapters/${name}/server`])),
  websocket: "src/client/websocket",
  "websocket/node": "adapters/node/websocket",
  "websocket/bun-deno": "adapters/shared/websocket",
  "websocket/cloudflare": "adapters/cloudflare/websocket",
  "dial/standard": "src/proxy/dial",
  "dial/node": "adapters/node/dial",
  "dial/cloudflare": "adapters/cloudflare/dial",
};

export default defineBuildConfig({
  entries: Object.entries(entries).map(([name, input]) => ({ name, input })),
  declaration: "node16",
  externals: ["cloudflare:workers", "#dial", "#websocket"],
  rollup: {
    // An older target would rewrite private fields into WeakMaps, which are slow.
    esbuild: { target: "es2022" },
    output: { hoistTransitiveImports: false },
  },
  hooks: {
    "rollup:options"(_context, options) {
      options.treeshake = { moduleSideEffects: false };
      // The "server" entry is types alone.
      options.onLog = (level, log, print) => {
        if (log.code !== "EMPTY_BUNDLE") print(level, log);
      };
    },
    // Nothing outside the package imports a dialler, so they need no types.
    "rollup:dts:options"(_context, options) {
      const inputs = Object.entries(options.input as Record<string, string>);
      options.input = Object.fromEntries(inputs.filter(([name]) => !name.startsWith("dial/")));
    },
  },
});
