import { once } from "node:events";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Unmasker } from "../../adapters/node/unmask.ts";
import { Mailbox } from "../support/mailbox.ts";
import { startNode } from "../support/node-server.ts";
import { check } from "../support/property.ts";
import { BINARY, dial, frame } from "../support/raw.ts";

const NO_KEY = Buffer.alloc(4);
const numbered = (size) => Buffer.from(Array.from({ length: size }, (_, index) => index % 251));

test("frames cut anywhere are rewritten into the same frames with a zero key", () => {
  const part = fc.record({
    size: fc.oneof({ weight: 9, arbitrary: fc.nat(140) }, fc.constantFrom(65_535, 65_536)),
    key: fc.uint8Array({ minLength: 4, maxLength: 4 }),
  });
  const cuts = fc.array(fc.oneof(fc.nat(12), fc.nat(300)), { maxLength: 60, size: "max" });
  check(
    fc.property(fc.array(part), cuts, (parts, lengths) => {
      const encode = (keyOf) =>
        Buffer.concat(parts.map((it) => frame(BINARY, numbered(it.size), { key: keyOf(it) })));
      const stream = encode(({ key }) => key);
      const unmasker = new Unmasker();
      let at = 0;
      for (const length of [...lengths, Infinity])
        unmasker.rewrite(stream.subarray(at, (at += length)));
      expect(stream.equals(encode(() => NO_KEY))).toBe(true);
    }),
    150,
  );
});

test("a frame whose end waits in a paused socket arrives whole when the socket closes", async () => {
  const messages = new Mailbox();
  const server = await startNode({ message: (_peer, message) => messages.put(message.rawData) });
  const client = await dial(server.port);
  const { ws, socket } = (await server.peers.next()).native;
  const bytes = frame(BINARY, numbered(100));

  client.write(bytes.subarray(0, 33));
  const [start] = await once(socket, "data");
  expect(start.subarray(2, 6)).toEqual(NO_KEY);
  ws.pause();
  client.write(bytes.subarray(33));
  await expect.poll(() => socket.readableLength).toBe(bytes.length - 33);
  socket.destroy();
  expect(await messages.next()).toEqual(new Uint8Array(numbered(100)));
});
