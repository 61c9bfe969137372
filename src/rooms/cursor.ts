import { toBase64 } from "../support/base64.ts";

/** A place in a log. The tag is random, so that a log which lost its tail cannot pass for the same. */
export interface Cursor {
  readonly offset: number;
  readonly tag: string;
}

export interface Entry extends Cursor {
  /** The tag of the entry before it, or of the empty log. */
  readonly previous: string;
  readonly text: string;
}

export interface Page {
  readonly head: Cursor;
  readonly entries: Entry[];
}

/** No log has it. */
const NOWHERE: Cursor = { offset: 0, tag: "" };
const TAG_LENGTH = 12;
let unusedTags = "";

/** 72 random bits. */
export function newTag(): string {
  unusedTags ||= toBase64(crypto.getRandomValues(new Uint8Array(9 * 64)));
  const tag = unusedTags.slice(0, TAG_LENGTH);
  unusedTags = unusedTags.slice(TAG_LENGTH);
  return tag;
}

export const formatCursor = ({ offset, tag }: Cursor): string => `${offset}.${tag}`;

export function parseCursor(text: unknown): Cursor {
  const match = typeof text === "string" && /^(\d{1,15})\.([\w+/]{12})$/.exec(text);
  return match ? { offset: Number(match[1]), tag: match[2]! } : NOWHERE;
}

export const isSame = (a: Cursor, b: Cursor): boolean => a.offset === b.offset && a.tag === b.tag;

export const follows = (entry: Entry, cursor: Cursor): boolean =>
  entry.offset === cursor.offset + 1 && entry.previous === cursor.tag;

export const before = ({ offset, previous }: Entry): Cursor => ({
  offset: offset - 1,
  tag: previous,
});

/** Whether a page that was read after a cursor goes on from it. */
export const continues = ({ head, entries: [first] }: Page, cursor: Cursor): boolean =>
  first ? follows(first, cursor) : isSame(head, cursor);
