import { truncate } from "./bytes.ts";
import type { CloseDetails } from "./types.ts";

const NORMAL = 1000;
export const GOING_AWAY = 1001;
export const PROTOCOL_ERROR = 1002;
export const NO_STATUS = 1005;
export const LOST = 1006;
export const INVALID_TEXT = 1007;
export const POLICY_VIOLATION = 1008;
export const TOO_BIG = 1009;
export const INTERNAL_ERROR = 1011;
export const SERVICE_RESTART = 1012;
export const TRY_AGAIN_LATER = 1013;

export function isSendableCode(code: number): boolean {
  if (!Number.isInteger(code)) return false;
  return (
    (code >= 1000 && code <= 1003) ||
    (code >= 1007 && code <= 1014) ||
    (code >= 3000 && code < 5000)
  );
}

/** Fits a close to RFC 6455. A code that is invalid or means a fault never becomes 1000. */
export function sendableClose(code?: number, reason?: unknown): CloseDetails {
  const given = code ?? NO_STATUS;
  return {
    code: isSendableCode(given) ? given : given === NO_STATUS ? NORMAL : INTERNAL_ERROR,
    reason: reason ? truncate(String(reason), 123) : "",
  };
}
