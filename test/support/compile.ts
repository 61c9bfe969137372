import { execFile } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { binary } from "../../harness/runtimes.ts";

/** Type-checks files as a strict project of their own, and returns the compiler's complaints. */
export function compile(files: string[], options = {}) {
  const project = join(dirname(files[0]), `tsconfig.${crypto.randomUUID()}.json`);
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: "nodenext",
    target: "es2023",
    types: [],
    ...options,
  };
  writeFileSync(project, JSON.stringify({ compilerOptions, files }));
  return new Promise<string>((resolve) => {
    execFile(binary("tsc"), ["-p", project], (error, output) => {
      rmSync(project);
      resolve(output || (error?.message ?? ""));
    });
  });
}
