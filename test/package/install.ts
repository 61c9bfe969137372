// Packs the package, and installs it as `crossws` beside the published frameworks, as an app would.
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { root } from "../../harness/runtimes.ts";

export function npm(cwd: string, ...args: string[]) {
  return execFileSync("npm", [...args, "--loglevel=error"], { cwd, encoding: "utf8" });
}

export function createProject(folder: string, ...packages: string[]) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
  npm(folder, "install", "--no-audit", "--no-fund", ...packages);
  return folder;
}

export default function install({ provide }) {
  const folder = mkdtempSync(join(tmpdir(), "anyws-package-"));
  const tarball = join(
    folder,
    npm(root, "pack", "--pack-destination", folder).trim().split("\n").at(-1),
  );
  const apps = join(folder, "apps");
  cpSync(join(import.meta.dirname, "apps"), apps, { recursive: true });
  const manifest = JSON.parse(readFileSync(join(apps, "package.json"), "utf8"));
  manifest.dependencies.crossws = `file:${tarball}`;
  writeFileSync(join(apps, "package.json"), JSON.stringify(manifest));
  npm(apps, "install", "--no-audit", "--no-fund");
  provide("paths", { folder, tarball, apps });
  return () => rmSync(folder, { recursive: true, force: true });
}
