type Json =
  | string
  | number
  | boolean
  | null
  | undefined
  | void
  | readonly Json[]
  | { [key: string]: Json };

/** A value as it is after JSON has carried it: a Date has become a string. */
export type Received<T> = unknown extends T
  ? T
  : T extends Json
    ? T
    : T extends { toJSON(): infer Text }
      ? Text
      : { [Key in keyof T]: Received<T[Key]> };

/** What JSON makes of a Map, a Set, bytes and their like. */
const MANGLED = /\{(\}|"0":|"type":"Buffer")/;

/** As `JSON.stringify`, but it throws for what JSON would not carry, and names the field. */
export function toJson(event: object, invalid: (why: string) => Error): string {
  const text = JSON.stringify(event);
  if (!MANGLED.test(text)) return text;
  const paths = new Map<unknown, string>();
  return JSON.stringify(
    event,
    function (this: Record<string, unknown>, key: string, value: unknown) {
      const path = paths.get(this) ? `${paths.get(this)}.${key}` : key;
      const given = this[key];
      const kind = Object.prototype.toString.call(given).slice(8, -1);
      const isEmptied = !/^(Object|Array)$/.test(kind) && JSON.stringify(value) === "{}";
      if (isEmptied || ArrayBuffer.isView(given))
        throw invalid(`${path}: JSON cannot carry this ${kind}`);
      paths.set(value, path);
      return value;
    },
  );
}
