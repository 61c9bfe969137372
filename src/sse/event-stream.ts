// Server to client: the event stream format of the HTML standard. Two fields of our own, which an
// EventSource ignores, carry what that format cannot: `exact` for text with a CR, and `encoding`.
import { fromBase64, toBase64 } from "../support/base64.ts";

export const OPEN_EVENT = "anyws-open";
export const CLOSE_EVENT = "anyws-close";

export interface EventFields {
  event?: string;
  id?: string;
  retry?: number;
}

export interface StreamEvent {
  event: string | undefined;
  data: string | Uint8Array<ArrayBuffer>;
}

/** The fields must hold no line break. */
export function formatEvent(
  data: string | Uint8Array,
  { event, id, retry }: EventFields = {},
): string {
  const isText = typeof data === "string";
  const fields = {
    event: event ?? (isText ? undefined : "binary"),
    id,
    retry,
    encoding: isText ? undefined : "base64",
    exact: isText && data.includes("\r") ? JSON.stringify(data) : undefined,
  };
  const head = Object.entries(fields).map(([name, value]) =>
    value === undefined ? "" : `${name}: ${value}\n`,
  );
  return `${head.join("")}data: ${isText ? data.replace(/\r\n?|\n/g, "\ndata: ") : toBase64(data)}\n\n`;
}

/** Returns a function to give each piece of the stream to. It throws on a broken or endless event. */
export function parseEvents(
  maxLength: number,
  onEvent: (event: StreamEvent) => void,
): (text: string) => void {
  let fields = new Map<string, string>();
  let length = 0;
  let partial = "";
  let endedInCr = false;

  function onLine(line: string): void {
    if (line) {
      const [, name = "", value = ""] = /^([^:]*):? ?(.*)$/s.exec(line)!;
      const earlier = name === "data" ? fields.get(name) : undefined;
      fields.set(name, earlier === undefined ? value : `${earlier}\n${value}`);
      return;
    }
    const { data, event, exact, encoding } = Object.fromEntries(fields);
    fields = new Map();
    length = 0;
    if (data === undefined) return;
    const text = exact === undefined ? data : String(JSON.parse(exact));
    onEvent({ event, data: encoding === "base64" ? fromBase64(data) : text });
  }

  return (text) => {
    if (!text) return;
    const lines = (endedInCr ? text.replace(/^\n/, "") : text).split(/\r\n?|\n/);
    endedInCr = text.endsWith("\r");
    for (const [index, piece] of lines.entries()) {
      partial += piece;
      length += piece.length + 1;
      if (length > maxLength) throw new Error("An event is too large");
      if (index === lines.length - 1) return;
      onLine(partial);
      partial = "";
    }
  };
}
