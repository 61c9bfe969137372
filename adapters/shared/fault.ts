import type { AdapterConnection } from "../../src/core/index.ts";
import { INVALID_TEXT, LOST, PROTOCOL_ERROR, TOO_BIG } from "../../src/support/close-codes.ts";

/**
 * Ends a connection that its engine gave up on. Engines name the cause only in words, so this
 * finds the close code that ws would have given.
 */
export function endWithFault(connection: AdapterConnection, fault: Error | string): void {
  const code = closeCodeFor(typeof fault === "string" ? fault : fault.message);
  // Most are resets, for which an Error and its stack would be made in vain.
  if (code !== LOST) connection.error(typeof fault === "string" ? new Error(fault) : fault, code);
  connection.closed(code);
}

export function closeCodeFor(message: string): number {
  if (/too (big message|large)|max payload|memory/i.test(message)) return TOO_BIG;
  if (/utf-?8|compressed/i.test(message)) return INVALID_TEXT;
  const isBreach = /^received|invalid|protocol error|reserved|frame\b(?!\.)|fragment/i.test(
    message,
  );
  return isBreach && !/disconnect|EOF/i.test(message) ? PROTOCOL_ERROR : LOST;
}
