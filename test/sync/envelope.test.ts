import { decodeEnvelope, encodeEnvelope } from "anyws/sync";
import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeBatch, encodeBatch } from "../../src/sync/envelope.ts";
import { joinParts, splitIntoParts } from "../../src/sync/notify-parts.ts";
import { anyString, check, damaged } from "../support/property.ts";

const message = fc.record(
  { namespace: anyString, topic: anyString, data: fc.oneof(anyString, fc.uint8Array()) },
  { noNullPrototype: true },
);

// Instances of every later release must read this.
const VERSION_1 =
  '{"anyws":1,"id":"a","sequence":7,"losses":0,"messages":[["/room","t","hi"],["","t","AP8=","base64"]]}';

test("version 1 is read and written as released", () => {
  const messages = [
    { namespace: "/room", topic: "t", data: "hi" },
    { namespace: "", topic: "t", data: Uint8Array.of(0, 255) },
  ];
  expect(decodeBatch(VERSION_1)).toEqual({ id: "a", sequence: 7, losses: 0, messages });
  expect(encodeBatch({ id: "a", sequence: 7, losses: 0, messages })).toBe(VERSION_1);
});

test("any batch survives the envelope and UTF-8", () => {
  check(
    fc.property(fc.array(message), (messages) => {
      const batch = { id: "a", sequence: 1, losses: 2, messages };
      expect(decodeBatch(Buffer.from(encodeBatch(batch)).toString())).toEqual(batch);
    }),
  );
  check(
    fc.property(
      anyString,
      message,
      (id, msg) => void expect(decodeEnvelope(encodeEnvelope(id, msg))).toEqual({ id, msg }),
    ),
  );
});

test("a damaged envelope is refused, or gives well-typed messages", () => {
  check(
    fc.property(
      damaged(encodeEnvelope("a", { namespace: "n", topic: "t", data: Uint8Array.of(1, 2) })),
      (text) => {
        const { namespace = "", topic = "", data = "" } = decodeEnvelope(text)?.msg ?? {};
        expect([
          typeof namespace,
          typeof topic,
          typeof data === "string" || data instanceof Uint8Array,
        ]).toEqual(["string", "string", true]);
      },
    ),
    5000,
  );
});

test("parts fit NOTIFY and rejoin, whatever noise came before them", () => {
  const text = fc
    .tuple(fc.string({ unit: "binary", minLength: 1 }), fc.nat(5000))
    .map(([unit, times]) => `{${unit.repeat(times)}`);
  const noise = fc.array(
    fc.tuple(fc.nat(3), fc.nat(4)).map(([index, count]) => `anyws1 ${index}/${count} x`),
  );
  check(
    fc.property(text, noise, (whole, before) => {
      const texts = [];
      const receive = joinParts(
        (it) => texts.push(it),
        () => {},
      );
      const parts = splitIntoParts(whole).map((part) => Buffer.from(part));
      expect(Math.max(...parts.map((part) => part.length))).toBeLessThan(8000);
      for (const payload of [...before, ...parts]) receive(String(payload));
      expect(texts.at(-1) === whole).toBe(true);
    }),
  );
});
