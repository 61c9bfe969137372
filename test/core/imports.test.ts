import { readdirSync } from "node:fs";
import { dirname, join } from "node:path/posix";
import ts from "typescript";
import { expect, test } from "vitest";
import { root } from "../../harness/runtimes.ts";
import { read } from "../support/docs.ts";

const files = ["src", "adapters"].flatMap((folder) =>
  readdirSync(join(root, folder), { recursive: true })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => join(folder, name)),
);
/** Type imports count too. */
const imports = files.flatMap((from) =>
  ts.preProcessFile(read(from)).importedFiles.map(({ fileName }) => ({
    from,
    to: fileName.startsWith(".") ? join(dirname(from), fileName) : fileName,
  })),
);
const where = (from, to) => imports.filter((it) => from.test(it.from) && to.test(it.to));

function findCycle(edges) {
  const done = new Set();
  function visit(node, path) {
    if (path.includes(node)) return [...path.slice(path.indexOf(node)), node];
    if (done.has(node)) return undefined;
    done.add(node);
    const next = edges.filter(({ from }) => from === node);
    return next.map(({ to }) => visit(to, [...path, node])).find(Boolean);
  }
  return edges.map(({ from }) => visit(from, [])).find(Boolean);
}

test("no files import each other, however indirectly", () => {
  expect(findCycle(imports)).toBeUndefined();
  expect(
    findCycle([...imports, { from: "src/support/errors.ts", to: "src/index.ts" }]),
  ).toBeDefined();
});

test("nor do the core's folders", () => {
  const partOf = (file) => file.split("/")[2];
  const edges = where(/^src\/core/, /^src\/core/).map(({ from, to }) => ({
    from: partOf(from),
    to: partOf(to),
  }));
  expect(findCycle(edges.filter(({ from, to }) => from !== to))).toBeUndefined();
});

test.each([
  ["support imports nothing else", /^src\/support/, /^(?!src\/support)/],
  ["the core imports only support", /^src\/core/, /^(?!src\/(core|support))/],
  ["the upgrade knows nothing of open connections", /^src\/core\/upgrade/, /core\/connection\//],
  ["src runs anywhere", /^src/, /^(adapters|node:|ws$)/],
  ["adapters and layers use the door", /^(?!src\/core)/, /^src\/core\/(?!index)/],
])("%s", (_, from, to) => expect(where(from, to)).toEqual([]));

test("Bun, Deno, uWebSockets.js, SSE and memory stay on the public seam", () => {
  const onSeam = files.filter((file) => /^adapters\/(bun|deno|uws|sse|memory|shared)\//.test(file));
  expect(
    onSeam.filter((file) => /createCore|connectionOf|Internal(Co|Conn)/.test(read(file))),
  ).toEqual([]);
});
