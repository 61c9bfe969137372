// Packs the package, and installs it as `crossws` beside the published frameworks, as an app would.
import { execFile, execFileSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { promisify } from "node:util";
import { binary, root } from "../../harness/runtimes.ts";

export function npm(cwd: string, ...args: string[]) {
  return execFileSync("npm", [...args, "--loglevel=error"], { cwd, encoding: "utf8" });
}

export function createProject(folder: string, ...packages: string[]) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
  npm(folder, "install", "--no-audit", "--no-fund", ...packages);
  return folder;
}

/** Most frameworks now need Node 22. None of them may report home. */
export function newerNode() {
  const quiet = { NEXT_TELEMETRY_DISABLED: "1", NUXT_TELEMETRY_DISABLED: "1", DO_NOT_TRACK: "1" };
  const PATH = `${dirname(binary("node-22"))}${delimiter}${process.env.PATH}`;
  // The test runner's own settings would change what frameworks do, and they need a heap of their own.
  const unset = {
    NODE_ENV: undefined,
    TEST: undefined,
    VITEST: undefined,
    NODE_OPTIONS: undefined,
  };
  return { ...process.env, ...quiet, ...unset, PATH, NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" };
}

export default async function install({ provide }) {
  const folder = mkdtempSync(join(tmpdir(), "anyws-package-"));
  const tarball = join(
    folder,
    npm(root, "pack", "--pack-destination", folder).trim().split("\n").at(-1),
  );
  const [apps, nuxt] = await Promise.all(
    ["apps", "nuxt"].map(async (name) => {
      const cwd = join(folder, name);
      cpSync(join(import.meta.dirname, name), cwd, { recursive: true });
      const manifest = JSON.parse(readFileSync(join(cwd, "package.json"), "utf8"));
      // Two copies, as an app has that imports it under both names.
      manifest.dependencies.crossws = manifest.dependencies.anyws = `file:${tarball}`;
      writeFileSync(join(cwd, "package.json"), JSON.stringify(manifest));
      const flags = ["--no-audit", "--no-fund", "--loglevel=error"];
      await promisify(execFile)("npm", ["install", ...flags], { cwd, env: newerNode() });
      return cwd;
    }),
  );
  provide("paths", { folder, tarball, apps, nuxt });
  return () => rmSync(folder, { recursive: true, force: true });
}
