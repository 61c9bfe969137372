import { expect } from "vitest";

export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at);
export const dataOf = (frames) => frames.map(({ name, data }) => (name === "$gap" ? name : data));

/** A client that speaks the wire format by hand, and keeps the roster of the room that it is in. */
export async function visit(server, user, path = "/", beforeSend = async () => {}) {
  const client = await server.connect(`${path}${path.includes("?") ? "&" : "?"}user=${user}`);
  const unread = [];
  const roster = { members: new Map(), count: 0, frames: 0 };
  let lastId = 0;

  async function read() {
    const frame = await client.json();
    const { members, set = [], gone = [], count } = Object(frame.data);
    if (count !== undefined) {
      if (members) roster.members.clear();
      for (const { user, info } of [...(members ?? []), ...set]) roster.members.set(user, info);
      for (const user of gone) roster.members.delete(user);
      Object.assign(roster, { count, frames: roster.frames + 1 });
    }
    if (frame.name !== "$members") unread.push(frame);
  }

  async function ask(name, data?) {
    const id = ++lastId;
    await beforeSend();
    client.send(JSON.stringify({ id, name, data }));
    while (!unread.some((frame) => frame.id === id)) await read();
    const [reply] = unread.splice(
      unread.findIndex((frame) => frame.id === id),
      1,
    );
    return reply.error ?? reply.data;
  }

  async function frames(count) {
    while (unread.length < count) await read();
    return unread.splice(0, count);
  }

  return {
    ...client,
    roster,
    ask,
    frames,
    join: (room = "r", options = {}) => ask("$join", { room, ...options }),
    said: async (count) => dataOf(await frames(count)),
    async leave(room = "r") {
      await beforeSend();
      client.send(JSON.stringify({ name: "$leave", data: { room } }));
      await ask("nothing");
    },
    /** All that the server has sent so far has been taken. */
    async expectQuiet() {
      await ask("nothing");
      expect(unread).toEqual([]);
    },
    async until(isMet) {
      while (!isMet(roster)) await read();
    },
    async sees(...users) {
      const isMet = () => [...roster.members.keys()].toSorted().join() === users.join();
      while (!isMet() || roster.count !== users.length) await read();
    },
  };
}

export async function joined(instance, user, room = "r", options = {}) {
  const visitor = await instance.visit(user);
  return { ...visitor, reply: await visitor.join(room, options) };
}
