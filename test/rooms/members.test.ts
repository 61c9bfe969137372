import { expect, test } from "vitest";
import { onEveryStore } from "./stores.ts";
import { joined, range } from "./visitor.ts";

onEveryStore(({ name, isShared, start }) => {
  test("nothing is sent to one who is refused, has left, or is in another namespace", async () => {
    const { a, b } = await start();
    const [refused, left] = [await joined(b, "1", "private"), await joined(b, "2")];
    const [elsewhere, subscriber] = [await b.visit("3", "/other"), await b.visit("4")];
    await elsewhere.join();
    await subscriber.ask("subscribe", "r");
    await left.leave();
    const witness = await joined(b, "5");
    await a.run("publish", "private", 1);
    await a.run("publish", "r", 2);
    expect([refused.reply.code, await witness.said(1)]).toEqual(["REFUSED", [2]]);
    for (const outsider of [refused, left, elsewhere, subscriber]) await outsider.expectQuiet();
    await elsewhere.sees("3");
    await witness.sees("5");
  });

  test("events wait for earlier joins, and a leave overtakes none", async () => {
    const { a } = await start();
    const member = await a.visit("1");
    const sent = [
      { id: "join", name: "$join", data: { room: "slow" } },
      { id: "say", name: "say", data: { room: "slow", text: "hi" } },
    ];
    for (const event of sent) member.send(JSON.stringify(event));
    const frames = await member.frames(3);
    expect(frames.map(({ id, data }) => id ?? data).toSorted()).toEqual(["hi", "join", "say"]);
    expect(frames[0].id).toBe("join");

    member.send(JSON.stringify({ id: "again", name: "$join", data: { room: "slower" } }));
    member.send(JSON.stringify({ name: "$leave", data: { room: "slower" } }));
    await member.frames(1);
    await member.ask("say", { room: "slower", text: "unheard" });
    await member.ask("say", { room: "slow", text: "heard" });
    expect(await member.said(1)).toEqual(["heard"]);
  });

  test("join is asked again on a resume, and its refusal ends a membership", async () => {
    const { a } = await start();
    const member = await joined(a, "1");
    const witness = await joined(a, "watcher");
    await a.run("ban", "1");
    expect((await member.join("r", { since: member.reply.at })).code).toBe("REFUSED");
    await a.run("publish", "r", 1);
    await witness.said(1);
    await member.expectQuiet();
  });

  test("nothing is sent after a session has expired", async () => {
    const { a, b } = await start();
    const member = await b.visit("1", "/?for=1500");
    const expiresBy = Date.now() + 1500;
    await member.join();
    await expect.poll(Date.now, { timeout: 5000 }).toBeGreaterThan(expiresBy);
    await a.run("publish", "r", 1);
    expect((await member.closed).code).toBe(3000);
    expect(member.inbox.items.join()).not.toContain("said");
  });

  test("a user or a peer is reached, and kicked, on any instance", async () => {
    const { a, b } = await start();
    const watcher = await joined(a, "watcher");
    const tabs = [await joined(a, "1"), await joined(b, "1"), await b.visit("1", "/other")];
    const other = await joined(b, "2");
    await a.run("send", { user: "1", namespace: "/other" }, "there");
    await a.run("send", { user: 1 }, "all");
    await a.run("send", { peer: await other.ask("id") }, "one");
    expect(await Promise.all([...tabs, other].map((it, at) => it.said(at === 2 ? 2 : 1)))).toEqual([
      ["all"],
      ["all"],
      ["there", "all"],
      ["one"],
    ]);
    await watcher.sees("1", "2");
    await a.run("kick", { user: "1" }, 4403, "Banned");
    for (const tab of tabs) expect(await tab.closed).toEqual({ code: 4403, reason: "Banned" });
    await watcher.sees("2");
    await (await joined(b, "1")).sees("1", "2");
  });

  test("each roster is the connected users, with their latest info", async () => {
    const { a, b } = await start({ linger: 100 });
    const all = [await joined(a, "1"), await joined(b, "2"), await joined(b, "watcher")];
    expect(all[0].reply.members).toEqual([{ user: "1", info: { name: "1" } }]);
    for (const member of all) await member.sees("1", "2");
    await all[1].ask("info", { room: "r", info: { away: true } });
    for (const member of all) await member.until(({ members }) => members.get("2").away);
    expect((await a.run("members", "r")).toSorted((x, y) => x.user - y.user)).toEqual([
      { user: "1", info: { name: "1" } },
      { user: "2", info: { name: "2", away: true } },
    ]);
    all[1].ws.terminate();
    await all[0].sees("1");
    await all[0].leave();
    await all[2].sees();
    expect(await b.run("members", "r")).toEqual([]);
  });

  // An object that is lingering cannot be evicted.
  test.runIf(!name.includes("hibernating"))(
    "a second tab or a reload changes nothing",
    async () => {
      const { a, b } = await start({ linger: 1500 });
      const watcher = await joined(a, "watcher");
      const first = await joined(a, "1");
      await watcher.sees("1");
      const { frames } = watcher.roster;
      const second = await joined(b, "1");
      await b.run("members", "r");
      await first.leave();
      second.ws.terminate();
      await joined(a, "1");
      // This one's linger ends after that of the reload.
      (await joined(b, "2")).ws.terminate();
      await watcher.sees("1", "2");
      await watcher.sees("1");
      expect(watcher.roster.frames - frames).toBe(2);
    },
  );

  test.runIf(isShared)("a deploy changes nothing, and a crash ends in a lease", async () => {
    const { a, b, another } = await start({ linger: 2000, lease: 2000 });
    const c = await another();
    const watcher = await joined(a, "watcher");
    await Promise.all([joined(b, "1"), joined(b, "2")]);
    await watcher.sees("1", "2");
    const { frames } = watcher.roster;
    await b.run("shutDown");
    await b.kill();
    await joined(c, "1");
    await watcher.sees("1");
    expect(watcher.roster.frames - frames).toBe(1);
    await c.kill();
    await watcher.sees();
  });

  test("a crowd's joins cost each member a few frames, and 200 are listed", async () => {
    const { a, b } = await start({ linger: 0 });
    const watcher = await joined(a, "watcher");
    const crowd = [];
    for (const user of range(1, 230)) crowd.push(await (user % 2 ? a : b).visit(user));
    const startedAt = Date.now();
    for (const member of crowd) member.send('{"id":"j","name":"$join","data":{"room":"r"}}');
    for (const member of [watcher, ...crowd]) await member.until(({ count }) => count === 230);
    const most = 3 + (Date.now() - startedAt) / 250;
    for (const { roster } of [watcher, ...crowd]) {
      expect(roster.members.size).toBe(200);
      expect(roster.frames).toBeLessThan(most);
    }
    expect(await b.run("members", "r")).toHaveLength(230);
    for (const member of crowd.slice(0, 227)) member.ws.terminate();
    for (const member of [watcher, crowd[229]]) await member.sees("228", "229", "230");
  });
});
