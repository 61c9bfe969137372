// The wire format, described in docs/events.md. Old clients meet new servers, so it may only grow.
import { exceeds } from "../support/bytes.ts";
import { EventError } from "./error.ts";

const MAX_DEPTH = 64;
const MAX_ID_LENGTH = 128;

export type Id = string | number | undefined;

export interface Incoming {
  id: Id;
  name: string;
  data: unknown;
}

/** Never throws. A refusal keeps the request's id where there is one, so that it gets its answer. */
export function parseEvent(
  text: string | Uint8Array,
  maxSize: number,
): Incoming | { id: Id; error: EventError } {
  const invalid = (why: string, id?: Id): { id: Id; error: EventError } => ({
    id,
    error: new EventError("INVALID_MESSAGE", why),
  });
  if (typeof text !== "string") return invalid("Expected JSON text, not binary data");
  if (exceeds(text, maxSize)) {
    const leadingId = /^\{"id":(\d{1,15}),/.exec(text)?.[1];
    return invalid(`An event may have at most ${maxSize} bytes`, leadingId && Number(leadingId));
  }
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    return invalid("Expected JSON text");
  }
  const { id, name, data } = Object(parsed);
  const isId = Number.isFinite(id) || (typeof id === "string" && id.length <= MAX_ID_LENGTH);
  if (id !== undefined && !isId) return invalid("id: expected a number or a short string");
  if (typeof name !== "string") return invalid("name: expected a string", id);
  // Each level takes two brackets.
  if (text.length > MAX_DEPTH * 2 && isDeeperThan(MAX_DEPTH, data))
    return invalid(`data: nested more than ${MAX_DEPTH} deep`, id);
  return { id, name, data };
}

function isDeeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((member) => isDeeperThan(depth - 1, member));
}
