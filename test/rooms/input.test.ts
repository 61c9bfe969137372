import { expect, test } from "vitest";
import { onEveryStore } from "./stores.ts";
import { joined, range } from "./visitor.ts";

const ODD = [
  "\0",
  "\ud800",
  "\ud801",
  '"',
  "\\",
  "{a}",
  "*",
  "__proto__",
  "control",
  "é😀\n",
  "$1'",
];

onEveryStore(({ isDurable, start }) => {
  test("odd names stay apart, and odd text stays as it is", async () => {
    const { a, b } = await start();
    const member = await b.visit(encodeURIComponent('\0"😀'));
    const names = [...ODD, "😀".repeat(100)];
    for (const room of names)
      expect((await member.join(room)).members).toMatchObject([{ user: '\0"😀' }]);
    for (const room of names) {
      await a.run("publish", room, room, { key: room });
      expect(await member.frames(1)).toMatchObject([{ room, data: room }]);
    }
    await member.expectQuiet();
  });

  test("a message cannot name another room or cursor", async () => {
    const { a } = await start();
    const member = await joined(a, "1");
    await a.run("raw", "r", ' {"name":"said","room":"other","at":"9.x"} ');
    expect(await member.frames(1)).toMatchObject([
      { room: "r", at: expect.stringMatching(/^1\./) },
    ]);
  });

  test("a bad join is answered with its cause, and only the app's faults are reported", async () => {
    const { a } = await start({ timeout: 1000 });
    const member = await a.visit("1");
    for (const room of ["", "x".repeat(201), 5, null, {}])
      expect(await member.join(room)).toEqual({
        code: "INVALID_DATA",
        message: "A room's name must be a string of 1 to 200 characters",
      });
    expect(await member.ask("$join", null)).toMatchObject({ code: "INVALID_DATA" });
    expect((await member.join("wordy")).message).toContain("maxInfoSize");
    for (const room of ["broken", "never"])
      expect(await member.join(room)).toEqual({ code: "INTERNAL", message: "Internal error" });
    expect((await a.take(3)).map((line) => line.at(-1))).toEqual(
      [/maxInfoSize/, /a secret/, /join/].map((it) => expect.stringMatching(it)),
    );
    expect((await member.join("r", { history: "many" })).count).toBe(1);
  });

  test("a bad publish is refused with its cause", async () => {
    const { a } = await start({ maxBytes: 1000 });
    const member = await joined(a, "1");
    expect(await a.run("publish", "r", "é".repeat(500))).toMatch(/^INVALID_DATA.*maxBytes/);
    for (const message of [
      "text",
      "[]",
      "null",
      { data: 1 },
      { name: "$gap" },
      { name: "a", id: 1 },
    ])
      expect(await a.run("raw", "r", message)).toMatch(/^INVALID_DATA: A room's message must be/);
    expect(await a.run("publish", "r", 1, { key: "" })).toMatch(/^INVALID_DATA: A key/);
    await a.run("publish", "r", "fine");
    expect(await member.said(1)).toEqual(["fine"]);
  });

  test("a flood of joins stops at the limit, and harms nobody", async () => {
    const { a } = await start({ maxRoomsPerPeer: 20 });
    const [bystander, flooder] = [await joined(a, "1"), await a.visit("2")];
    for (const id of range(1, 2000))
      flooder.send(JSON.stringify({ id, name: "$join", data: { room: `room ${id}` } }));
    const codes = (await flooder.frames(2000)).map(({ error }) => error?.code);
    expect(codes.filter((code) => code !== "TOO_MANY_ROOMS")).toEqual(Array(20).fill(undefined));
    await a.run("publish", "r", 1);
    expect(await bystander.said(1)).toEqual([1]);
  });

  test.runIf(isDurable)("a join that the attachment has no room for is refused", async () => {
    const { a } = await start();
    const member = await a.visit("1");
    const names = range(100, 199).map((number) => String(number).padEnd(200, "x"));
    for (const [id, room] of names.entries())
      member.send(JSON.stringify({ id, name: "$join", data: { room } }));
    const replies = await member.frames(100);
    expect(new Set(replies.map(({ error }) => error?.code))).toEqual(
      new Set([undefined, "TOO_MANY_ROOMS"]),
    );
    await a.run("publish", names[replies.find(({ data }) => data).id], 1);
    expect(await member.said(1)).toEqual([1]);
  });
});
