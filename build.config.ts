import { defineBuildConfig } from "unbuild";

const adapters = ["node", "uws", "bun", "deno", "cloudflare", "memory"];

const entries = {
  index: "src/index",
  ...Object.fromEntries(adapters.map((name) => [`adapters/${name}`, `adapters/${name}/index`])),
  "adapters/cloudflare-elsewhere": "adapters/cloudflare/elsewhere",
};

export default defineBuildConfig({
  entries: Object.entries(entries).map(([name, input]) => ({ name, input })),
  declaration: "node16",
  externals: ["cloudflare:workers"],
  // An older target would rewrite private fields into WeakMaps, which are slow.
  rollup: { esbuild: { target: "es2022" } },
});
