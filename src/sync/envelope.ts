import type { SyncMessage } from "../core/index.ts";
// The wire format between instances, described in docs/scaling.md. Old and new versions meet in a
// rolling deploy: unknown fields are ignored, and any other change needs a new version.
import { fromBase64, toBase64 } from "../support/base64.ts";

const VERSION = 1;

export interface Batch {
  /** The sending instance. */
  id: string;
  /** Grows with each batch, so that one that a broker's client sent twice can be told. */
  sequence: number;
  /** The last sequence on this channel, in a probe and where that need not be the one before. */
  previous?: number;
  /** How often the sender has had to drop publishes. */
  losses: number;
  messages: SyncMessage[];
}

export interface EncodedRow {
  text: string;
  once: string | undefined;
}

export function encodeRow({ namespace, topic, data, once }: SyncMessage): EncodedRow {
  const content = typeof data === "string" ? [data] : [toBase64(data), "base64"];
  return { text: JSON.stringify([namespace, topic, ...content]), once };
}

export function encodeRows(
  { id, sequence, previous, losses }: Omit<Batch, "messages">,
  rows: EncodedRow[],
): string {
  // Beside the rows, since a released reader refuses a row that has more.
  const once = rows.some((row) => row.once) ? rows.map((row) => row.once ?? 0) : undefined;
  const head = JSON.stringify({ anyws: VERSION, id, sequence, previous, losses, once });
  return `${head.slice(0, -1)},"messages":[${rows.map((row) => row.text).join()}]}`;
}

export function encodeBatch(batch: Batch): string {
  return encodeRows(batch, batch.messages.map(encodeRow));
}

/** Throws, with the reason, on anything but a whole batch. */
export function decodeBatch(text: string): Batch {
  const { anyws, id, sequence, previous, losses, once, messages } = Object(JSON.parse(text));
  if (typeof anyws !== "number") throw new Error("the data on the channel is not from anyws");
  if (anyws !== VERSION) throw new Error(`the envelope has the unknown version ${anyws}`);
  const isWhole =
    typeof id === "string" &&
    [sequence, losses].every(Number.isSafeInteger) &&
    Array.isArray(messages);
  if (!isWhole) throw new Error("the envelope lacks a field");
  const batch: Batch = { id, sequence, losses, messages: messages.map(decodeRow) };
  if (Number.isSafeInteger(previous)) batch.previous = previous;
  for (const [index, message] of Array.isArray(once) ? batch.messages.entries() : [])
    if (typeof once[index] === "string") message.once = once[index];
  return batch;
}

function decodeRow(row: unknown): SyncMessage {
  const [namespace, topic, data, encoding] = Array.isArray(row) ? row : [];
  if (typeof namespace === "string" && typeof topic === "string" && typeof data === "string") {
    if (encoding === undefined) return { namespace, topic, data };
    if (encoding === "base64") return { namespace, topic, data: fromBase64(data) };
  }
  throw new Error("the envelope holds a malformed message");
}

/** One message as text, for a driver of your own. */
export function encodeEnvelope(id: string, msg: SyncMessage): string {
  return encodeBatch({ id, sequence: 0, losses: 0, messages: [msg] });
}

/** Reads what `encodeEnvelope` wrote. Anything else gives `undefined`. */
export function decodeEnvelope(raw: string): { id: string; msg: SyncMessage } | undefined {
  try {
    const { id, messages } = decodeBatch(raw);
    return messages.length === 1 ? { id, msg: messages[0]! } : undefined;
  } catch {
    return undefined;
  }
}
