import { WSError } from "../support/errors.ts";
import type { CloseDetails } from "../support/types.ts";

/** 3000 is registered for "unauthorized". */
export const EXPIRED: CloseDetails = { code: 3000, reason: "Session expired" };

export function toEpoch(expires: Date | number | null | undefined): number | undefined {
  const time = expires instanceof Date ? expires.getTime() : (expires ?? Infinity);
  if (time === Infinity) return undefined;
  // A token's `exp` counts seconds, and would be read as a day in 1970.
  if (Number.isFinite(time) && !(time > 1e9 && time < 1e11)) return time;
  throw new WSError("INVALID_DATA", `expires must be a Date or epoch milliseconds, not ${expires}`);
}
