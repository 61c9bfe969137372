// NOTIFY takes less than 8,000 bytes, so a longer envelope goes as parts: "anyws1 3/12 …".
// They are sent in one transaction, and Postgres then delivers them together and in order.
import { exceeds } from "../support/bytes.ts";

const PART_BYTES = 7950;
/** Room for the largest default message, even if JSON escapes every byte of it. */
const MAX_PARTS = 16_384;
export const MAX_JOINED_BYTES: number = (PART_BYTES - 4) * (MAX_PARTS - 1);

export function splitIntoParts(text: string): string[] {
  if (!exceeds(text, PART_BYTES)) return [text];
  const encoder = new TextEncoder();
  const scratch = new Uint8Array(PART_BYTES);
  const pieces: string[] = [];
  for (let at = 0; at < text.length;) {
    const { read } = encoder.encodeInto(text.slice(at, at + PART_BYTES + 1), scratch);
    pieces.push(text.slice(at, (at += read)));
  }
  if (pieces.length > MAX_PARTS) throw new Error("the message is too large to relay");
  return pieces.map((piece, index) => `anyws1 ${index + 1}/${pieces.length} ${piece}`);
}

/** Returns a function to give each payload to. It holds one unfinished envelope at most. */
export function joinParts(
  onText: (text: string) => void,
  onGap: (error: Error) => void,
): (payload: string) => void {
  let pieces: string[] = [];
  let total = 0;
  return (payload) => {
    const [head = "", index, count] = /^anyws1 (\d{1,5})\/(\d{1,5}) /.exec(payload) ?? [];
    if (pieces.length > 0 && (Number(index) !== pieces.length + 1 || Number(count) !== total)) {
      pieces = [];
      onGap(new Error("an envelope's parts were cut short"));
    }
    if (!head) return onText(payload);
    total = Number(count);
    if (Number(index) !== pieces.length + 1 || total > MAX_PARTS) {
      return onGap(new Error("a part belongs to no envelope"));
    }
    if (pieces.push(payload.slice(head.length)) >= total) onText(pieces.splice(0).join(""));
  };
}
