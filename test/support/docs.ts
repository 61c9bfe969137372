import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { root } from "../../harness/runtimes.ts";

export const read = (path) => readFileSync(join(root, path), "utf8");
export const pages = [
  "README.md",
  ...readdirSync(join(root, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

/** Writes each TypeScript example to a file. One that starts with `// name.ts` gets that name. */
export function writeExamples(folder) {
  return pages.flatMap((page) =>
    [...read(page).matchAll(/```ts\n(.*?)```/gs)].map(([, code], index) => {
      const file = join(
        folder,
        /^\/\/ (\S+\.ts)\n/.exec(code)?.[1] ?? `${page.replace(/\W/g, "-")}-${index}.ts`,
      );
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, code);
      return { file, code };
    }),
  );
}

/** The cells of every table row. */
export function rowsOf(page) {
  const lines = read(page)
    .split("\n")
    .filter((line) => line.startsWith("|"));
  return lines.map((line) =>
    line
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
}
