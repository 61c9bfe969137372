import { programOf, type RuntimeName, runtimes } from "../../harness/runtimes.ts";
import { install } from "../../harness/tools.mjs";

const chosen = process.env.RUNTIMES?.split(",");
export const runtimeNames = (Object.keys(runtimes) as RuntimeName[]).filter(
  (name) => chosen?.includes(name) ?? true,
);

/** Ahead of the tests, so that no download counts towards a test's time. */
export default function installRuntimes() {
  for (const program of runtimeNames.map(programOf)) if (program) install(program);
}
