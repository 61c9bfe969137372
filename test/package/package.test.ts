import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, inject, test } from "vitest";
import { binary, root } from "../../harness/runtimes.ts";
import { compile } from "../support/compile.ts";
import { createProject } from "./install.ts";

const { folder, tarball } = inject("paths");
const subpaths = (name) =>
  Object.keys(JSON.parse(readFileSync(join(root, name), "utf8")).exports)
    .filter((path) => path !== "./package.json")
    .map((path) => path.slice(1));

const emptyProject = (name, ...packages) => createProject(join(folder, name), ...packages);

test.each([
  ["the tarball", tarball],
  ["git", `git+file://${root}`],
])("an install from %s works in an empty folder, by require too", (name, source) => {
  const script = `
    const { defineHooks } = require("anyws");
    require("anyws/adapters/node").default();
    const ws = require("anyws/adapters/memory").default(defineHooks({ open: (peer) => peer.send("hi") }));
    ws.connect().then((client) => client.receive()).then(console.log);`;
  const cwd = emptyProject(name.replace(" ", "-"), source);
  expect(
    execFileSync(process.execPath, ["--input-type=commonjs", "-e", script], {
      cwd,
      encoding: "utf8",
    }),
  ).toBe("hi\n");
});

test.each([
  ["publint", "run", "--strict"],
  ["attw", "--profile", "esm-only"],
])("%s passes", (tool, ...args) => {
  const { status, stdout } = spawnSync(binary(tool), [...args, tarball], { encoding: "utf8" });
  expect(status, stdout).toBe(0);
});

test("every value and type that crossws exports is here", () => {
  const inScope = subpaths("node_modules/crossws/package.json");
  const probe = join(emptyProject("exports", tarball), "probe.ts");
  symlinkSync(join(root, "node_modules/crossws"), join(probe, "../node_modules/crossws"));
  writeFileSync(
    probe,
    inScope
      .flatMap((path) => ["crossws", "anyws"].map((name) => `import "${name}${path}";`))
      .join("\n"),
  );
  const program = ts.createProgram([probe], { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const lists = program.getSourceFile(probe).statements.map(({ moduleSpecifier }) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(moduleSpecifier)).flatMap((symbol) => {
      const target =
        symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
      const isTypeOnly = symbol.declarations.some(ts.isTypeOnlyImportOrExportDeclaration);
      return [
        symbol.name,
        ...(target.flags & ts.SymbolFlags.Value && !isTypeOnly ? [`value ${symbol.name}`] : []),
      ];
    }),
  );
  const missing = inScope.flatMap((path, index) =>
    lists[index * 2]
      .filter((name) => !lists[index * 2 + 1].includes(name))
      .map((name) => `crossws${path}: ${name}`),
  );
  expect([lists[0].length > 20, missing]).toEqual([true, []]);
});

test("every entry point has types under module: commonjs", async () => {
  const file = join(emptyProject("commonjs", tarball, "srvx"), "entry.ts");
  const imports = subpaths("package.json").map(
    (path, index) => `export * as m${index} from "anyws${path}";`,
  );
  writeFileSync(file, imports.join("\n"));
  expect(await compile([file], { module: "commonjs", skipLibCheck: true })).toBe("");
});

test("each entry point compiles alone, with only its own runtime's types", async () => {
  const plain = emptyProject("types", tarball);
  const withSrvx = emptyProject("types-srvx", tarball, "srvx", "@types/node@20");
  const fromRoot = (name) => join(root, "node_modules", name);
  const node = { lib: ["es2023"], types: ["node"], typeRoots: [fromRoot("@types")] };
  const web = { lib: ["es2023", "dom"] };
  const bun = { ...node, types: ["bun"] };
  const workers = { lib: ["es2023"], types: [fromRoot("@cloudflare/workers-types")] };
  const settingsFor = (path) => {
    if (path === "") return [node, web, workers];
    if (path.includes("/cloudflare")) return [workers];
    if (path === "/adapters/bun") return [bun];
    if (/^\/(adapters\/(node|uws|vercel)|server)/.test(path)) return [node];
    return /deno|bunny/.test(path) ? [web] : [node, web];
  };

  for (const path of subpaths("package.json")) {
    const file = join(path.startsWith("/server") ? withSrvx : plain, "entry.ts");
    writeFileSync(file, `export * from "anyws${path}";`);
    const complaints = await Promise.all(
      settingsFor(path).map((options) => compile([file], { ...options, skipLibCheck: false })),
    );
    // Runtimes' and srvx's own declarations disagree among themselves, whatever imports them.
    const isForeign = /^\s|^$|node_modules\/(srvx|@types|bun-types)\//;
    expect
      .soft(
        complaints
          .join("")
          .split("\n")
          .filter((line) => !isForeign.test(line)),
        path,
      )
      .toEqual([]);
  }
});
