import type { AdapterConnection } from "../../src/core/index.ts";
import { INVALID_TEXT, LOST, PROTOCOL_ERROR, TOO_BIG } from "../../src/support/close-codes.ts";

/**
 * Ends a connection that its engine gave up on. Engines name the cause only in words, so this
 * finds the close code that ws would have given.
 */
export function endWithFault(connection: AdapterConnection, error: Error): void {
  const code = closeCodeFor(error);
  if (code !== LOST) connection.error(error, code);
  connection.closed(code);
}

export function closeCodeFor({ message }: Error): number {
  if (/too (big message|large)|max payload|memory/i.test(message)) return TOO_BIG;
  if (/utf-?8|compressed/i.test(message)) return INVALID_TEXT;
  const isBreach = /^received|invalid|protocol error|reserved|frame\b(?!\.)|fragment/i.test(
    message,
  );
  return isBreach && !/disconnect|EOF/i.test(message) ? PROTOCOL_ERROR : LOST;
}
