import { setTimeout as sleep } from "node:timers/promises";
import { Parser } from "@asyncapi/parser";
import { toStandardJsonSchema } from "@valibot/to-json-schema";
import memoryAdapter from "anyws/adapters/memory";
import { defineEvents, EventError, toAsyncAPI, unchecked } from "anyws/events";
import fc from "fast-check";
import * as v from "valibot";
import { expect, test } from "vitest";
import { z } from "zod";
import { check, damaged } from "../support/property.ts";

async function connect(hooks) {
  const errors = [];
  const client = await memoryAdapter({
    hooks,
    onError: (error) => errors.push(error.cause),
  }).connect();
  const send = (event) => client.send(event.constructor === Object ? JSON.stringify(event) : event);
  const next = async () => JSON.parse(await client.receive());
  return { errors, send, next, closed: client.closed, ask: (event) => (send(event), next()) };
}

const anything = defineEvents({ toServer: { echo: { data: unchecked(), reply: unchecked() } } });
const echo = { echo: (_peer, data) => data };

test.each([
  ["zod", z.object({ user: z.object({ name: z.string().trim() }) }), z.number()],
  ["valibot", v.object({ user: v.object({ name: v.pipe(v.string(), v.trim()) }) }), v.number()],
])("%s validates data, and a refusal names the field and the reason", async (_, data, reply) => {
  const events = defineEvents({ toServer: { say: { data, reply } } });
  const client = await connect(events.hooks({ say: (_peer, { user }) => user.name.length }));
  expect(await client.ask({ id: 1, name: "say", data: { user: { name: " ab " } } })).toEqual({
    id: 1,
    data: 2,
  });
  const error = {
    code: "INVALID_DATA",
    message: expect.stringMatching(/^data\.user\.name: .*string/),
  };
  expect(await client.ask({ id: "x", name: "say", data: { user: { name: 1 } } })).toEqual({
    id: "x",
    error,
  });
  expect(await client.ask({ name: "say", data: { user: {} } })).toMatchObject({
    error: { code: "INVALID_DATA" },
  });
});

test("what is not an event gets a clear error, and the peer goes on", async () => {
  const client = await connect(anything.hooks(echo));
  const cases = [
    [{ id: 1, name: "constructor" }, 1, "UNKNOWN_EVENT", 'Unknown event "constructor"'],
    [{ id: 1, name: "__proto__" }, 1, "UNKNOWN_EVENT", "__proto__"],
    ["hello", undefined, "INVALID_MESSAGE", "JSON"],
    ["null", undefined, "INVALID_MESSAGE", "name"],
    [Uint8Array.of(1), undefined, "INVALID_MESSAGE", "binary"],
    [{ id: {}, name: "echo" }, undefined, "INVALID_MESSAGE", "id"],
    [
      `{"id":2,"name":"echo","data":${"[".repeat(200_000)}${"]".repeat(200_000)}}`,
      2,
      "INVALID_MESSAGE",
      "nested",
    ],
    [
      { id: 3, name: "echo", data: "x".repeat(2 ** 20) },
      3,
      "INVALID_MESSAGE",
      "at most 1048576 bytes",
    ],
  ];
  for (const [event, id, code, words] of cases) {
    expect(await client.ask(event)).toEqual({
      id,
      error: { code, message: expect.stringContaining(words) },
    });
  }
  expect([await client.ask({ id: 0, name: "$ping" }), client.errors]).toEqual([{ id: 0 }, []]);
});

test("damaged events are answered in the wire format, and fail no hook", async () => {
  const client = await connect(anything.hooks(echo));
  await check(
    fc.asyncProperty(damaged('{"id":1,"name":"echo","data":{"a":[1,"b"]}}'), async (text) => {
      client.send(text);
      client.send({ id: "end", name: "$ping" });
      for (let answer = await client.next(); answer.id !== "end"; answer = await client.next()) {
        expect(Object.keys(answer).join()).toMatch(/^(id|id,data|id,error|error)$/);
      }
    }),
    3000,
  );
  expect(client.errors).toEqual([]);
});

test("a failure tells the client nothing, unless it is an EventError", async () => {
  const events = defineEvents({ toServer: { fail: { data: z.string(), reply: z.number() } } });
  const client = await connect(
    events.hooks({
      async fail(_peer, how) {
        if (how === "reply") return "secret";
        throw how === "meant"
          ? new EventError("FORBIDDEN", "Not yours")
          : Object.assign(new Error("secret"), { code: "X" });
      },
    }),
  );
  const errorFor = async (data) => (await client.ask({ id: 1, name: "fail", data })).error;
  expect(await errorFor("meant")).toEqual({ code: "FORBIDDEN", message: "Not yours" });
  for (const how of ["bug", "reply"])
    expect(await errorFor(how)).toEqual({ code: "INTERNAL", message: "Internal error" });
  await expect
    .poll(() => client.errors.map(({ message }) => message))
    .toEqual(["secret", expect.stringContaining("Invalid reply")]);
});

test("requests in flight are capped, and a slow one holds up no other", async () => {
  const releases = [];
  const client = await connect(
    anything.hooks(
      { echo: () => new Promise((resolve) => releases.push(resolve)) },
      { maxInFlight: 2 },
    ),
  );
  client.send({ id: 1, name: "echo" });
  client.send({ id: 2, name: "echo" });
  expect(await client.ask({ id: 3, name: "echo" })).toMatchObject({
    id: 3,
    error: { code: "TOO_MANY_REQUESTS" },
  });
  releases[1]("second");
  expect(await client.next()).toEqual({ id: 2, data: "second" });
  client.send({ id: 4, name: "echo" });
  expect(releases).toHaveLength(3);
});

test("files handle events, and lazy loading and async validation keep the order", async () => {
  const slowly = z.object({ name: z.string(), ms: z.number() }).refine(({ ms }) => sleep(ms, true));
  const events = defineEvents({
    toServer: { "user/login": { data: slowly, reply: z.string() }, leave: {} },
  });
  const client = await connect(
    events.hooks(events.fromFiles(import.meta.glob("./socket/**/*.ts"))),
  );
  client.send({ id: 1, name: "user/login", data: { name: "a", ms: 30 } });
  client.send({ name: "leave" });
  client.send({ id: 2, name: "user/login", data: { name: "b", ms: 0 } });
  expect([await client.next(), await client.next(), await client.next()]).toEqual([
    { id: 1, data: "welcome a" },
    { name: "bye" },
    { id: 2, data: "welcome b" },
  ]);
});

test("events that wait behind a load are bounded", async () => {
  const client = await connect(
    anything.hooks(
      anything.fromFiles({ "/src/on/echo.ts": () => new Promise(() => {}) }, "/src/on"),
    ),
  );
  for (let count = 0; count < 40; count++) client.send({ name: "echo", data: "x".repeat(500_000) });
  expect((await client.closed).code).toBe(1013);
});

test("mistakes in the set-up fail at once", () => {
  const events = defineEvents({ toClient: { said: { data: z.object({ text: z.string() }) } } });
  expect(events.message("said", { text: "a", secret: 1 })).toBe(
    '{"name":"said","data":{"text":"a"}}',
  );
  expect(() => events.message("said", {})).toThrow("data.text");
  expect(() => anything.hooks({})).toThrow('"echo" must be given a handler');
  expect(() => anything.hooks({ ...echo, typo() {} })).toThrow('"typo" must be an event');
  expect(() => defineEvents({ toServer: { a: { data: {} } } })).toThrow("Standard Schemas");
});

test("toAsyncAPI gives a document that the official parser accepts", async () => {
  const tree = z.object({
    label: z.string(),
    get children() {
      return z.array(tree);
    },
  });
  const events = defineEvents({
    toServer: {
      "user/log in": { data: z.object({ name: z.string() }), reply: z.number() },
      plant: { data: tree },
      leave: {},
    },
    toClient: {
      said: { data: toStandardJsonSchema(v.object({ text: v.string() })) },
      any: { data: unchecked() },
    },
  });
  const { document, diagnostics } = await new Parser().parse(
    toAsyncAPI(events, { title: "Chat", version: "1" }),
  );
  expect(diagnostics.filter(({ severity }) => severity === 0)).toEqual([]);
  const summary = document
    .operations()
    .all()
    .map((operation) => {
      const [message] = operation.messages().all();
      return [
        operation.action(),
        message.name(),
        Object.keys(message.payload().properties().data?.properties() ?? {}),
      ];
    });
  expect(summary).toEqual([
    ["receive", "user/log in", ["name"]],
    ["receive", "plant", ["label", "children"]],
    ["receive", "leave", []],
    ["send", "said", ["text"]],
    ["send", "any", []],
  ]);
});

test.each([
  [20, ["handler", "close"]],
  [300, ["close"]],
])("an event whose schema takes %i ms runs before close, or not at all", async (ms, expected) => {
  const seen = [];
  let validated;
  const data = { "~standard": { validate: (value) => (validated = sleep(ms, { value })) } };
  const hooks = defineEvents({ toServer: { slow: { data } } }).hooks({
    slow: () => void seen.push("handler"),
  });
  const client = await memoryAdapter({
    ...hooks,
    closeTimeout: 100,
    close: () => seen.push("close"),
  }).connect();
  client.send('{"name":"slow"}');
  client.close();
  await validated;
  await sleep(0);
  expect(seen).toEqual(expected);
});
