import { WSError } from "./errors.ts";

/** Timers and engines hold these values in 32 bits, and wrap around past that. */
export const MAX_INT32 = 2 ** 31 - 1;

export function checkRange(name: string, value: unknown, min: number, max: number): number {
  if (typeof value === "number" && value >= min && value <= max) return value;
  throw invalidOption(name, `a number from ${min} to ${max}, not ${String(value)}`);
}

export function invalidOption(name: string, expected: string): WSError {
  return new WSError("INVALID_OPTION", `"${name}" must be ${expected}`);
}
