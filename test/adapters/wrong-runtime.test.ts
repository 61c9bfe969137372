import { expect, test } from "vitest";
import { launch } from "../../harness/launch.ts";

test.each([
  ["bun", "node"],
  ["deno", "node"],
  ["cloudflare", "node"],
  ["uws", "bun"],
  ["cloudflare", "bun"],
  ["bun", "deno"],
  ["deno", "cloudflare"],
])("the %s adapter on %s fails at start-up, and names the right one", async (adapter, runtime) => {
  const app = `import adapter from "anyws/adapters/${adapter}"; adapter(); export const app = {};`;
  await expect(launch(runtime, { app })).rejects.toThrow(
    `another runtime: use "anyws/adapters/${runtime}"`,
  );
});
