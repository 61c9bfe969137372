import { findProgram } from "../../harness/brokers.ts";

/** Whether a system program is there. Without it a suite says that it skips, or in CI fails. */
export function has(program: string) {
  if (findProgram(program)) return true;
  if (process.env.CI) throw new Error(`${program} is not installed, and CI may not skip its tests`);
  console.warn(`Skipped the tests that need ${program}: it is not installed.`);
  return false;
}
