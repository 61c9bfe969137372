import { beforeEach, describe, test } from "vitest";
import type { RuntimeName } from "../../harness/runtimes.ts";
import { runtimeNames } from "../support/install-runtimes.ts";
import { type App, serve } from "../support/server.ts";
import { overSse } from "../support/sse.ts";
import { type Ability, lacking } from "./abilities.ts";

/** Declares the same tests for every runtime. `needs` skips a test where a platform cannot pass. */
export function onEveryRuntime(
  declare: (kit: ReturnType<typeof kitFor>) => void,
  { sse = true } = {},
) {
  describe.each(runtimeNames.filter((name) => sse || name !== "sse"))("%s", (runtime) =>
    declare(kitFor(runtime)),
  );
}

function kitFor(runtime: RuntimeName) {
  let skip;
  beforeEach((context) => void (skip = () => context.skip("It needs a raw WebSocket.")));
  const can = (ability: Ability) =>
    !lacking[ability].some((name) => name === runtime || name === runtime.replace(/-\d.*/, ""));
  return {
    runtime,
    can,
    needs: (...abilities: Ability[]) => test.runIf(abilities.every(can)),
    async start<Args>(app: App<Args>, args?: Args, options?) {
      const server = await serve(runtime, app, args, options);
      return runtime === "sse" ? { ...server, ...overSse(server.port, skip) } : server;
    },
  };
}
