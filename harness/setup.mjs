// Installs and builds whatever is missing or stale, so that every npm script works in a fresh clone.
// The arguments name the tools that the script needs too.
import { execSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { link } from "./tools.mjs";

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const filesIn = (dir) => readdirSync(dir, { recursive: true }).map((name) => `${dir}/${name}`);

if (modified("node_modules/.package-lock.json") < modified("package-lock.json")) {
  execSync("npm ci --include=dev --no-audit --no-fund", { stdio: "inherit" });
}
const sources = ["build.config.ts", ...filesIn("src"), ...filesIn("adapters")];
if (modified("dist/index.d.mts") < Math.max(...sources.map(modified))) {
  console.error("Building…");
  execSync("npm run build", { stdio: ["ignore", "ignore", "inherit"] });
}
for (const tool of process.argv.slice(2)) link(tool);
