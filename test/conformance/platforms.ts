import { describe, test } from "vitest";
import { type RuntimeName, runtimes } from "../../scripts/runtimes.ts";
import { type App, serve } from "../support/server.ts";
import { type Ability, lacking } from "./abilities.ts";

const chosen = process.env.RUNTIMES?.split(",");
export const runtimeNames = (Object.keys(runtimes) as RuntimeName[]).filter(
  (name) => chosen?.includes(name) ?? true,
);

/** Declares the same tests for every runtime. `needs` skips a test where a platform cannot pass. */
export function onEveryRuntime(declare: (kit: ReturnType<typeof kitFor>) => void) {
  describe.each(runtimeNames)("%s", (runtime) => declare(kitFor(runtime)));
}

function kitFor(runtime: RuntimeName) {
  const can = (ability: Ability) =>
    !lacking[ability].some((name) => name === runtime || `${name}-2025` === runtime);
  return {
    runtime,
    can,
    needs: (...abilities: Ability[]) => test.runIf(abilities.every(can)),
    start: <Args>(app: App<Args>, args?: Args, options?) => serve(runtime, app, args, options),
  };
}
