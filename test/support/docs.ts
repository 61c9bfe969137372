import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { root } from "../../harness/runtimes.ts";

export const read = (path) => readFileSync(join(root, path), "utf8");
export const pages = [
  "README.md",
  ...readdirSync(join(root, "docs"), { recursive: true })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

export function examplesIn(page) {
  return [...read(page).matchAll(/```(tsx?|js|vue)\n(.*?)```/gs)].map(([, kind, code], index) => ({
    name:
      /^(?:\/\/|<!--) (\S+\.\w+)( -->)?\n/.exec(code)?.[1] ??
      `${page.replace(/\W/g, "-")}-${index}.${kind}`,
    code,
  }));
}

export function writeFiles(folder, files) {
  return files.map(({ name, code }) => {
    const file = join(folder, name);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, code);
    return { file, code };
  });
}

/** What the examples leave to the reader. */
export const yourTokens = {
  name: "your-tokens.ts",
  code: `export const verifyToken = async (token: string) =>
    token ? { user: token, expiresAt: new Date(Date.now() + (token === "brief" ? 300 : 1e7)) } : undefined;`,
};

/** Writes each example to a file, under the name in its first line. Each framework gets a folder. */
export function writeExamples(folder) {
  return pages.flatMap((page) => {
    const framework = /frameworks\/(.+)\.md/.exec(page)?.[1];
    if (framework) writeFiles(join(folder, framework), examplesIn("docs/hooks.md").slice(0, 1));
    else writeFiles(folder, [yourTokens]);
    return writeFiles(join(folder, framework ?? ""), examplesIn(page));
  });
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
