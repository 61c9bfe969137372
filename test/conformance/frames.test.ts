import { expect, test } from "vitest";
import {
  BINARY,
  CLOSE,
  closeFrame,
  CONTINUATION,
  frame,
  PING,
  PONG,
  TEXT,
} from "../support/raw.ts";
import { onEveryRuntime } from "./platforms.ts";

const echo = ({ log }) => ({
  message: (peer, message) => peer.send(message),
  close: (_peer, { code }) => log(code),
});

const unfinished = { fin: false };
const notUtf8 = Buffer.of(0xc3, 0x28);

// Each names the section of RFC 6455 that it breaks. Those marked `true` end a connection everywhere.
const faults = [
  ["5.1 an unmasked frame", [frame(TEXT, "unmasked", { masked: false })], 1002, false],
  ["5.2 RSV1 with no extension", [frame(TEXT, "a", { rsv: 4 })], 1002, true],
  ["5.2 RSV2", [frame(TEXT, "a", { rsv: 2 })], 1002, true],
  ["5.2 RSV3", [frame(TEXT, "a", { rsv: 1 })], 1002, true],
  ["5.2 a reserved opcode", [frame(3, "a")], 1002, true],
  ["5.2 a reserved control opcode", [frame(11, "a")], 1002, true],
  ["5.4 a continuation of nothing", [frame(CONTINUATION, "a")], 1002, true],
  ["5.4 a message inside another", [frame(TEXT, "a", unfinished), frame(TEXT, "b")], 1002, true],
  ["5.5 a fragmented ping", [frame(PING, "a", unfinished)], 1002, true],
  ["5.5 a ping of 126 bytes", [frame(PING, "a".repeat(126))], 1002, true],
  ["5.5.1 a Close of one byte", [frame(CLOSE, "a")], 1002, true],
  ["7.4 close code 999", [closeFrame(999)], 1002, true],
  ["7.4 close code 1006", [closeFrame(1006)], 1002, true],
  ["7.4 close code 5000", [closeFrame(5000)], 1002, true],
  ["8.1 text that is not UTF-8", [frame(TEXT, notUtf8)], 1007, false],
  ["8.1 a reason that is not UTF-8", [closeFrame(1000, notUtf8)], 1007, true],
];

onEveryRuntime(({ start, can }) => {
  test("fragments are joined, around a ping and through a character", async () => {
    const client = await (await start(echo)).raw();
    const euro = Buffer.from("€");
    client.write(frame(TEXT, euro.subarray(0, 1), unfinished), frame(PING, "p"));
    expect(await client.frames.next()).toMatchObject({ opcode: PONG, data: Buffer.from("p") });
    client.write(frame(CONTINUATION, "", unfinished), frame(CONTINUATION, euro.subarray(1)));
    expect(await client.frames.next()).toMatchObject({ opcode: TEXT, data: euro });
  });

  test("every length encoding works, and a stray pong is ignored", async () => {
    const client = await (await start(echo)).raw();
    client.write(frame(PONG, "unasked"));
    for (const length of [0, 125, 126, 65_535, 65_536]) {
      client.write(frame(BINARY, Buffer.alloc(length, 7)));
      expect((await client.frames.next()).data.equals(Buffer.alloc(length, 7))).toBe(true);
    }
  });

  test("each protocol fault closes that peer alone", async () => {
    const server = await start(echo);
    const bystander = await server.connect();
    const seen = {};
    const expected = {};
    for (const [name, frames, code, isAlwaysNoticed] of faults) {
      const client = await server.raw();
      client.write(...frames);
      const isMissed = name.includes("126 bytes") && !can("early checks");
      if ((isAlwaysNoticed || can("strict frames")) && !isMissed) {
        const codes = [await client.closeCode(), ...(await server.next())];
        seen[name] = can("fault codes") ? codes : "closed";
        expected[name] = can("fault codes") ? [code, code] : "closed";
      } else {
        client.socket.end();
        await server.next();
      }
    }
    expect(seen).toEqual(expected);
    expect(await bystander.ask("still here")).toBe("still here");
  });
});
