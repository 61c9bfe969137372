import { expect, test } from "vitest";
import { compile } from "../support/compile.ts";
import { loadSurface, readRecord } from "./surface.ts";

const released = readRecord();

test("every released entry point, export, member and parameter is still declared", () => {
  const surface = loadSurface();
  expect(released.filter((path) => !surface.has(path))).toEqual([]);
  expect([released.length > 1000, surface.has("anyws Peer:type .invented")]).toEqual([true, false]);
});

test("every released value is still exported", async () => {
  // These need their own runtime, where the conformance suite imports them.
  const needsRuntime = /^anyws\/server\/(bun|deno|cloudflare)$/;
  const missing = [];
  for (const path of released) {
    const [, entry, name] = /^(\S+) (\w+):value$/.exec(path) ?? [];
    if (entry && !needsRuntime.test(entry) && (await import(entry))[name] === undefined)
      missing.push(path);
  }
  expect(missing).toEqual([]);
});

test("a program that compiled against the release still does", async () => {
  const options = { skipLibCheck: true, types: ["node"] };
  expect(await compile([`${import.meta.dirname}/program.ts`], options)).toBe("");
}, 120_000);
