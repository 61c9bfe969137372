import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { constants, deflateRawSync } from "node:zlib";
import { WebSocket } from "ws";
import { BINARY, closeFrame, CONTINUATION, frame, handshake, PING, TEXT } from "../support/raw.ts";

const WINDOW = 16;

/** Clients in one room who number their messages, and check every number that they receive. */
export async function startHealthy(port, count) {
  const faults = [];
  const totals = { sent: 0, received: 0 };
  let isSending = true;
  const sockets = Array.from(
    { length: count },
    () => new WebSocket(`ws://127.0.0.1:${port}/healthy`, { perMessageDeflate: false }),
  );
  const closeCodes = Promise.all(
    sockets.map((ws) => new Promise((resolve) => ws.on("error", () => {}).on("close", resolve))),
  );
  // Hearing its own greeting shows that a client is subscribed, through a proxy too.
  await Promise.all(
    sockets.map(async (ws, own) => {
      await once(ws, "open");
      ws.send(`hello ${own}`);
      await new Promise((resolve) =>
        ws.on("message", (data) => String(data) === `hello ${own}` && resolve()),
      );
    }),
  );
  for (const [own, ws] of sockets.entries()) {
    const expected = sockets.map(() => 0);
    let next = 0;
    const send = () => isSending && (totals.sent++, ws.send(`${own} ${next++}`));
    ws.on("message", (data) => {
      const [from, number] = String(data).split(" ").map(Number);
      if (Number.isNaN(from)) return;
      totals.received++;
      if (number !== expected[from]++) faults.push(`${own} got ${from}'s ${number}`);
      if (from === own) setTimeout(send, 10);
    });
    for (let index = 0; index < WINDOW; index++) setImmediate(send);
  }
  return { faults, totals, closeCodes, sockets, stopSending: () => void (isSending = false) };
}

/** Runs `act` on a fresh socket, which it then resets. */
export async function withSocket(port, act) {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true }).on("error", () => {});
  const closed = new Promise((resolve) => socket.on("close", resolve));
  const tools = {
    socket,
    write: (bytes) =>
      Promise.race([new Promise((resolve) => socket.write(bytes, resolve)), closed]),
    reply: () => Promise.race([new Promise((resolve) => socket.once("data", resolve)), closed]),
    open: (path, headers) => (socket.write(handshake({ path, headers })), tools.reply()),
  };
  await once(socket, "connect");
  await Promise.race([act(tools), closed]);
  // Node cannot reset a socket that is shutting down, and then never closes it.
  if (socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
  await closed;
}

export async function inParallel(total, width, work) {
  let next = 0;
  const lanes = Array.from({ length: width }, async () => {
    while (next < total) await work(next++);
  });
  await Promise.all(lanes);
}

/** A connection in a namespace of its own, which ends with a Close or with a reset. */
export async function visit({ open, write, reply }, index) {
  await open(`/visit/${index}`);
  if (index % 2) await Promise.all([reply(), write(closeFrame(1000))]);
}

const oversize = frame(BINARY, Buffer.alloc(3_000_000));
const fragment = (opcode) => frame(opcode, Buffer.alloc(4096), { fin: false });
const fragments = Buffer.concat([fragment(BINARY), ...Array(1000).fill(fragment(CONTINUATION))]);
const pings = Buffer.concat(Array(20_000).fill(frame(PING, "x".repeat(100))));
const inflating = deflateRawSync(Buffer.alloc(8_000_000), {
  finishFlush: constants.Z_SYNC_FLUSH,
}).subarray(0, -4);

const sending =
  (bytes, headers?) =>
  async ({ open, write, reply }, index) => {
    await open(`/hostile/${index}`, headers);
    await Promise.race([Promise.all([reply(), write(bytes)]), sleep(200)]);
  };

/** Each takes `withSocket`'s tools and a number, and ends by itself. */
export const hostile = {
  visit,
  async "reset mid-handshake"({ write }, index) {
    const request = handshake({ path: "/slowly" });
    await write(index % 2 ? request : request.slice(0, index % request.length));
    await sleep(index % 25);
  },
  async "reset mid-frame"({ open, write }, index) {
    await open("/healthy");
    await write(frame(TEXT, "x".repeat(300)).subarray(0, 1 + (index % 300)));
  },
  async stall({ socket, open, write }, index) {
    await open(`/hostile/${index}`);
    socket.pause();
    for (let count = 0; count < 10; count++, await sleep(10)) await write(frame(TEXT, "download"));
  },
  async trickle({ write }, index) {
    const bytes = Buffer.concat([
      Buffer.from(handshake({ path: `/hostile/${index}` })),
      frame(TEXT, "slow"),
    ]);
    for (const byte of bytes) await write(Buffer.of(byte)).then(() => sleep(0));
  },
  oversize: sending(oversize),
  fragments: sending(fragments),
  inflating: sending(frame(BINARY, inflating, { rsv: 4 }), {
    "Sec-WebSocket-Extensions": "permessage-deflate",
  }),
  pings: sending(pings),
  throwing: sending(Buffer.concat(["throw", "reject", "done"].map((text) => frame(TEXT, text)))),
};
