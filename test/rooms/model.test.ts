// Real clients and two instances, on a clock of the test's own, against a list of what was stored.
import memoryAdapter from "anyws/adapters/memory";
import { createClient } from "anyws/client";
import { createRooms, memoryStore } from "anyws/rooms";
import { joinRoom } from "anyws/rooms/client";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { check } from "../support/property.ts";

const RETAINED = 8;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** A store across a network: its calls take time, and its notices come late, twice or never. */
function remote(store, network) {
  const open = (instance, limits, events) => {
    const link = store.open(instance, limits, {
      ...events,
      onEntries(log, entries) {
        for (const delay of network.noticeDelays) setTimeout(events.onEntries, delay, log, entries);
      },
    });
    const slow = (name) => async (log, given) => {
      await sleep(network.delay);
      const result = link[name](log, given);
      network.calls.push([name, given]);
      await sleep(network.delay);
      return result;
    };
    return { ...link, append: slow("append"), read: slow("read"), exchange: slow("exchange") };
  };
  return { kind: "redis", open };
}

function createWorld() {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const store = memoryStore();
  const network = { delay: 0, noticeDelays: [0], calls: [] };
  const instances = [0, 1].map(() => {
    const rooms = createRooms({
      store: remote(store, network),
      maxMessages: RETAINED,
      user: (peer) => peer.context.user,
      join: () => ({ info: {} }),
    });
    const upgrade = ({ url }) => ({ context: { user: new URL(url).search.slice(1) } });
    return { rooms, adapter: memoryAdapter(rooms.hooks({ upgrade })) };
  });
  const stored = () =>
    network.calls.flatMap(([name, { drafts }]) =>
      name === "append" ? drafts.map(({ text }) => JSON.parse(text).data) : [],
    );

  function addUser(name) {
    const user = { instance: 0, budget: Infinity, record: [], link: undefined, room: undefined };
    class Socket {
      constructor(url) {
        void instances[user.instance].adapter.connect(url).then(async (link) => {
          this.link = user.link = link;
          this.onopen();
          try {
            while (user.budget-- > 0) this.onmessage({ data: await link.receive() });
          } catch {
            // It was cut.
          }
          user.budget = Infinity;
          link.terminate();
          this.onclose({ code: 1006 });
        });
      }
      send = (data) => this.link.send(data);
      close = () => this.link?.terminate();
    }
    const reconnect = { delay: 20, maxDelay: 20 };
    const client = createClient(`ws://test/?${name}`, { WebSocket: Socket, reconnect });
    user.room = joinRoom(client, "r");
    user.room.on("n", (number) => user.record.push(number));
    user.room.onGap(() => user.record.push({ gapAt: stored().length }));
    return user;
  }
  return { instances, network, stored, addUser };
}

const step = (name, ...values) => fc.tuple(fc.constant(name), ...values);
const [instance, who] = [fc.nat(1), fc.nat(2)];
const steps = fc.array(
  fc.oneof(
    { weight: 3, arbitrary: step("publish", instance, fc.integer({ min: 1, max: 6 })) },
    { weight: 3, arbitrary: step("wait", fc.constantFrom(0, 1, 5, 30, 300)) },
    step("cut", who, instance),
    step("cutAfter", who, instance, fc.nat(4)),
    step("network", fc.nat(8), fc.array(fc.nat(40), { maxLength: 2 })),
  ),
  { minLength: 10, maxLength: 60, size: "max" },
);

test("each member's record is the log, but for gaps that retention explains", async () => {
  const seen = { gaps: 0, messages: 0 };
  const property = fc.asyncProperty(steps, async (list) => {
    const { instances, network, stored, addUser } = createWorld();
    const users = ["a", "b", "c"].map(addUser);
    await vi.advanceTimersByTimeAsync(500);
    const publishes = [];
    const actions = {
      publish(at, count) {
        for (let left = count; left > 0; left--) {
          const message = { name: "n", data: publishes.length };
          publishes.push(instances[at].rooms.get("/", "r").publish(message));
        }
      },
      wait: (ms) => vi.advanceTimersByTimeAsync(ms),
      cut: (index, at) => Object.assign(users[index], { instance: at }).link.terminate(),
      cutAfter: (index, at, budget) => Object.assign(users[index], { instance: at, budget }),
      network: (delay, noticeDelays) => Object.assign(network, { delay, noticeDelays }),
    };
    for (const [name, ...values] of list) await actions[name](...values);
    await vi.advanceTimersByTimeAsync(40_000);
    await Promise.all(publishes);

    const log = stored();
    expect(log).toHaveLength(publishes.length);
    for (const { record, room } of users) {
      /** Unset after a gap, which may end anywhere that the log had reached. */
      let next: number | undefined = 0;
      let least = 0;
      for (const item of record) {
        if (typeof item === "object") {
          expect(item.gapAt - least).toBeGreaterThan(RETAINED);
          next = undefined;
          least += RETAINED;
          seen.gaps++;
        } else {
          expect(log.indexOf(item)).toBe(next ?? Math.max(log.indexOf(item), least));
          next = least = log.indexOf(item) + 1;
          seen.messages++;
        }
      }
      expect(next ?? log.length).toBe(log.length);
      const { status, members } = room.getState();
      expect([status, members.map(({ user }) => user).toSorted()]).toEqual([
        "joined",
        ["a", "b", "c"],
      ]);
    }
    vi.clearAllTimers();
  });
  await check(property, 200);
  expect(Math.min(seen.gaps, seen.messages)).toBeGreaterThan(50);
});

test("a crowd that joins at once shares its reads of the roster and the log", async () => {
  const { network, addUser } = createWorld();
  network.delay = 2;
  const crowd = Array.from({ length: 150 }, (_, name) => addUser(name));
  await vi.advanceTimersByTimeAsync(1000);
  expect(crowd.map(({ room }) => room.getState().count)).toEqual(Array(150).fill(150));
  expect(network.calls.length).toBeLessThan(12);
});
